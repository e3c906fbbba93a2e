from deblur.cli.main import main

main(prog_name="deblur")
