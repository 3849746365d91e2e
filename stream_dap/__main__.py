import sys

from stream_dap.cli import main

sys.exit(main())
