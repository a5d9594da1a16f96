def tuned(chain, graph):
    return iter(())
