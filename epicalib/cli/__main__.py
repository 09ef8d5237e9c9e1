from epicalib.cli import main

main()
