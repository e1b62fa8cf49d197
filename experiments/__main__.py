from hpvlab.cli import main

main()
