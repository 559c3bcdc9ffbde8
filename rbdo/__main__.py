from rbdo.cli.main import main

raise SystemExit(main())
