from rtapp.cli.main import main

raise SystemExit(main())
