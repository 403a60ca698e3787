"""Requests through Django's handler, each a transaction on a new connection. Usage: atomic_requests.py PORT install|serve"""
import sys
from contextlib import closing
from wsgiref.util import setup_testing_defaults

from configure import configure

PORT, COMMAND = sys.argv[1:]
configure(PORT, {"ATOMIC_REQUESTS": True}, ROOT_URLCONF="shop.urls", DEBUG_PROPAGATE_EXCEPTIONS=True)

from django.apps import apps
from django.contrib.auth.models import User
from django.core.handlers.wsgi import WSGIHandler
from django.db import connection
from shop.models import Order


def install():
    with connection.schema_editor() as editor:
        for model in apps.get_models():
            editor.create_model(model)
    for n in range(10):
        Order.objects.create(customer=User.objects.create(username=f"c{n}"), total=n)


def serve():
    handler = WSGIHandler()
    for n in range(60):
        view = {4: "buy", 14: "regret"}.get(n % 30, "browse")
        environ = {"PATH_INFO": f"/{view}/c{n % 7}"}
        setup_testing_defaults(environ)
        with closing(handler(environ, lambda status, headers: None)) as response:
            print(view, response.status_code, response.content.decode())


{"install": install, "serve": serve}[COMMAND]()
