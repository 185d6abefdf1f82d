"""The command line's grammar."""

import argparse
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from rtapp.errors import NotewireError, quoted, suggestion
from rtapp.presets.keys import KEYS, SWITCHES, Preset, Reader, choice, number
from rtapp.presets.reading import load_preset
from rtapp.rehearsal.beats import FASTEST_BPM, METERS, SLOWEST_BPM
from rtapp.rehearsal.tuning import TEMPERAMENTS
from rtapp.transcriber import MAX_LAG_MS

FILE_LAG_MS = 250
LISTENING = ("a4", "response", "sensitivity", "evidence")
PLAYING = (
    "bend",
    "bend_range",
    "loudness",
    "brightness",
    "velocity_curve",
    "transpose",
    "channel",
    "scale",
    "legato",
    "mpe",
)
STAGE = ("input", "input_channel", "midi_out", "record", "monitor")
VALUE_NAMES = {
    "input": "NAME|FILE",
    "midi_out": "NAME",
    "record": "DIR",
    "a4": "HZ",
    "input_channel": "N",
    "bend_range": "N",
    "transpose": "N",
    "channel": "N",
}


class UsageError(NotewireError):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}{'' if message.endswith('?') else '.'} See `{self.prog} --help`.")


def _checked(read: Reader) -> Reader:
    def check(text: str) -> Any:
        try:
            return read(text.strip())
        except NotewireError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return check


def _preset_flags(parser: argparse.ArgumentParser, keys: Iterable[str]) -> None:
    parser.add_argument(
        "--preset",
        default="auto",
        metavar="NAME|FILE",
        help="one of `notewire presets`, or your own file (default: auto)",
    )
    parser.add_argument("--poly", action="store_true", help="listen for chords")
    for key in keys:
        switch: dict[str, Any] = (
            {"nargs": "?", "const": True, "metavar": "on|off"} if key in SWITCHES else {"metavar": VALUE_NAMES.get(key)}
        )
        if key == "mpe":
            switch = {"action": argparse.BooleanOptionalAction}
        else:
            switch["type"] = _checked(KEYS[key]["read"])
        parser.add_argument("--" + key.replace("_", "-"), default=argparse.SUPPRESS, help=KEYS[key]["about"], **switch)


def _lag_flag(parser: argparse.ArgumentParser, default: int) -> None:
    about = f"wait this long, so that later sound can correct each note (default: {default})"
    parser.add_argument(
        "--lag-ms", type=_checked(number(0, MAX_LAG_MS, "ms")), default=default, metavar="MS", help=about
    )


def _rhythm_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tempo",
        type=_checked(number(SLOWEST_BPM, FASTEST_BPM, "bpm")),
        metavar="BPM",
        help="a hint: about how many beats a minute",
    )
    parser.add_argument(
        "--meter",
        type=_checked(lambda text: choice(METERS)(text + "/4" * text.isdigit())),
        help=f"one of {', '.join(METERS)} (default: the score's, or 4/4)",
    )


def _rehearsal_flags(parser: argparse.ArgumentParser) -> None:
    _rhythm_flags(parser)
    parser.add_argument("--score", type=Path, metavar="FILE", help="a MIDI or MusicXML score to compare with")
    parser.add_argument(
        "--part",
        type=_checked(number(1, 999, whole=True)),
        metavar="N",
        help="which of the score's parts that have notes, from 1",
    )
    parser.add_argument(
        "--temperament",
        type=_checked(choice(TEMPERAMENTS)),
        default="equal",
        metavar="NAME",
        help=f"measure cents against one of {', '.join(TEMPERAMENTS)}",
    )


def _commands() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="notewire", description="Play or sing into a microphone, and MIDI comes out.", allow_abbrev=False
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    chooser = parser.add_subparsers(dest="command", metavar="COMMAND")
    abouts = {
        "live": "turn an audio input into MIDI as you play",
        "demo": "play a built-in performance through the live path; needs no devices",
        "transcribe": "turn a recording into a MIDI or CSV file",
        "calibrate": "make a preset for your instrument, microphone and room",
        "rehearse": "see tempo, key, tuning and mistakes as you play; then get a report",
        "review": "make the rehearsal report for a recording",
        "devices": "list audio inputs and MIDI outputs",
        "presets": "list the presets, or print one",
    }
    commands = {
        name: chooser.add_parser(name, help=about, description=about[0].upper() + about[1:] + ".", allow_abbrev=False)
        for name, about in abouts.items()
    }
    live, demo, transcribe, calibrate, rehearse, review, _, presets = commands.values()
    for command in (live, rehearse):
        _preset_flags(command, (*STAGE, *LISTENING, *PLAYING))
        _lag_flag(command, 0)
        command.add_argument("--clock", action="store_true", help="send MIDI clock that follows your beat")
    _rhythm_flags(live)
    _rehearsal_flags(rehearse)
    rehearse.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="the report, .html or .json (default: a page beside the take)"
    )
    _preset_flags(demo, ("midi_out", *LISTENING, *PLAYING))
    _lag_flag(demo, 0)
    transcribe.add_argument("audio", type=Path, metavar="IN", help="a WAV, FLAC, OGG, MP3 or AIFF file")
    transcribe.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="a .mid or .csv file (default: a new .mid beside IN)"
    )
    _preset_flags(transcribe, ("input_channel", *LISTENING, *PLAYING))
    _lag_flag(transcribe, FILE_LAG_MS)
    transcribe.add_argument(
        "--quantize", action="store_true", help="write the tracked tempo into the MIDI file, so that bars line up"
    )
    _rhythm_flags(transcribe)
    calibrate.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the .yaml file to write")
    calibrate.add_argument(
        "--from", dest="audio", type=Path, metavar="FILE", help="learn from a recording, and not from the input"
    )
    _preset_flags(calibrate, ("input", "input_channel", "a4", "evidence"))
    review.add_argument("audio", type=Path, metavar="AUDIO", help="the take")
    review.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the report, .html or .json")
    _preset_flags(review, ("input_channel", *LISTENING))
    _rehearsal_flags(review)
    presets.add_argument("name", nargs="?", help="the preset to print")
    return parser, dict(commands)


def parse(words: list[str]) -> argparse.Namespace | None:
    """None if there was only help or the version to print."""
    parser, commands = _commands()
    if words and not words[0].startswith("-") and words[0] not in commands:
        parser.error(f"there is no command {quoted(words[0])}.{suggestion(words[0], commands)}")
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        command = commands.get(arguments.command, parser)
        command.error(
            f"does not know {quoted(unknown[0])}.{suggestion(unknown[0], command._option_string_actions, 0.6)}"
        )
    if arguments.version:
        print("notewire", metadata.version("notewire"))
    elif not arguments.command:
        parser.print_help()
    else:
        return arguments
    return None


def chosen_preset(arguments: argparse.Namespace) -> Preset:
    return load_preset(arguments.preset, {key: value for key, value in vars(arguments).items() if key in KEYS})
