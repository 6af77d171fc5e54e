from geospatreg.cli import main

main()
