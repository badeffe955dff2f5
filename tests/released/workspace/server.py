"""A UM-Bridge model, served on the listening socket whose number is the first argument."""

import math
import socket
import sys

import umbridge
from aiohttp import web


class Load(umbridge.Model):
    def get_input_sizes(self, config):
        return [1]

    def get_output_sizes(self, config):
        return [1]

    def supports_evaluate(self):
        return True

    def __call__(self, vectors, config):
        return [[vectors[0][0] + math.cos(config["seed"])]]


run_app = web.run_app  # serve_models would listen on every interface
web.run_app = lambda app, port: run_app(app, sock=socket.socket(fileno=int(sys.argv[1])))
umbridge.serve_models([Load("load")])
