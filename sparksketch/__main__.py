from sparksketch.cli import main

raise SystemExit(main())
