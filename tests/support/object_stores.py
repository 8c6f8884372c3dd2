"""Object stores on loopback that fail on demand. Only for tests that are `@isolated`."""

import itertools
import json
import logging
import re
import threading
import urllib.request

from pyarrow import fs
from werkzeug import Request, Response
from werkzeug.serving import make_server

from pipeline.store import faults, location


def skip_pauses(monkeypatch):
    """Let the pauses of `patiently` pass on a clock of their own. Gives the list of them."""
    taken = []

    class Clock:
        sleep = taken.append

        def monotonic(self):
            return sum(taken)

    monkeypatch.setattr(faults, "time", Clock())
    return taken


class FlakyServer:
    """Serves a WSGI application. Its attributes say what befalls requests that match `pattern`.

    The next `count` of them are answered with `status`. If `loses_answers`, they take effect all
    the same. `before` is called once, just before the first of them is served.
    """

    def __init__(self, application):
        logging.getLogger("werkzeug").disabled = True
        self._application, self.requests = application, []
        self.pattern, self.count, self.status = "", 0, 503
        self.loses_answers, self.before = False, None
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        self.endpoint = f"127.0.0.1:{self.server.port}"

    def _answer(self, environ, start_response):
        request = f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}?{environ['QUERY_STRING']}"
        self.requests.append(request)
        is_chosen = re.search(self.pattern, request)
        if is_chosen and self.before:
            before, self.before = self.before, None
            before()
        if not (is_chosen and self.count):
            return self._application(environ, start_response)
        self.count -= 1
        if self.loses_answers:
            list(self._application(environ, lambda *_: None))
        body = "<Error><Code>SlowDown</Code><Message>Reduce your rate</Message></Error>"
        return Response(body, self.status, mimetype="application/xml")(environ, start_response)


def s3_server(monkeypatch):
    """moto. Its `uri` names a folder there."""
    from moto.moto_server.werkzeug_app import create_backend_app

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    store = FlakyServer(create_backend_app("s3"))
    creation = urllib.request.Request(f"http://{store.endpoint}/runs", method="PUT")
    urllib.request.urlopen(creation).close()
    options = f"endpoint_override={store.endpoint}&scheme=http&region=us-east-1"
    store.uri = f"s3://key:hunter2@runs/demo?{options}"
    # Left to itself, Arrow repeats each request for 6 s before it reports the 503.
    client = fs.S3FileSystem(
        access_key="key",
        secret_key="hunter2",
        region="us-east-1",
        endpoint_override=f"http://{store.endpoint}",
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
    )
    monkeypatch.setattr(location, "open_uri", lambda _: (client, "runs/demo"))
    return store


def gcs_server():
    """A stand-in for GCS. Its `uri` names a folder there, and `objects` is what it holds.

    Read Parquet files from it in another process: Arrow keeps the GIL while it opens one.
    """
    bucket = _GcsBucket()
    store = FlakyServer(Request.application(bucket.answer))
    store.uri = f"gs://anonymous@runs/demo?endpoint_override={store.endpoint}&scheme=http"
    store.objects = bucket.objects
    return store


class _GcsBucket:
    """The part of GCS's JSON API that Arrow uses, for uploads that fit in one request."""

    def __init__(self):
        self.objects, self._generations, self._counter = {}, {}, itertools.count(1)

    def answer(self, request):
        name, _, target = request.path.partition("/runs/o/")[2].partition("/rewriteTo/b/runs/o/")
        if request.path.startswith("/upload/") and request.method == "POST":
            return Response(headers={"Location": request.url})
        if request.path.startswith("/upload/"):
            return _json(self._store(request.args["name"], request.data))
        if not name:
            return _json({"items": self._list(request.args["prefix"], "delimiter" in request.args)})
        generation = self._generations.get(name)
        if name not in self.objects or request.args.get("generation", generation) != generation:
            return Response(status=404)
        if target:
            return _json({"done": True, "resource": self._store(target, self.objects[name])})
        if request.method == "DELETE":
            del self.objects[name]
            return Response(status=204)
        if request.args.get("alt") == "media":
            content = self.objects[name]
            return Response(content).make_conditional(request, True, len(content))
        return _json(self._describe(name))

    def _store(self, name, content):
        self.objects[name], self._generations[name] = content, str(next(self._counter))
        return self._describe(name)

    def _list(self, prefix, is_shallow):
        names = [name for name in sorted(self.objects) if name.startswith(prefix)]
        if is_shallow:
            names = [name for name in names if "/" not in name.removeprefix(prefix)]
        return [self._describe(name) for name in names]

    def _describe(self, name):
        size, generation = len(self.objects[name]), self._generations[name]
        return {"bucket": "runs", "name": name, "size": size, "generation": generation}


def _json(content):
    return Response(json.dumps(content), mimetype="application/json")
