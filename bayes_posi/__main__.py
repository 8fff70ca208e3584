import sys

from bayes_posi.cli.main import main

sys.exit(main())
