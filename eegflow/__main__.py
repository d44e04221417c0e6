from eegflow.cli import main

main()
