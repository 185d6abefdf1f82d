"""The `notewire` command."""
