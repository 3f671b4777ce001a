from volkern_service.cli import app

app(prog_name="volkern")
