def render_run(path, summary):
    return {}
