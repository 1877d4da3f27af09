"""Stands on ADDRESS in front of the S3 server UPSTREAM. It treats assayline, and nobody else, as the file MOOD says,
and notes each of its requests in the file `requests` beside that."""

import http.client
import logging
import pathlib
import random
import sys
import time

from werkzeug import Request, Response
from werkzeug.serving import make_server

address, upstream, mood = sys.argv[1], sys.argv[2], pathlib.Path(sys.argv[3])
chance = random.Random(7)
# Longer than the client's usual limit for a whole request.
SLOW_SECONDS = 35


def forward(request, body, left_out=""):
    headers = {name: value for name, value in request.headers if name.lower() not in ("connection", "expect", left_out)}
    link = http.client.HTTPConnection(upstream)
    link.request(request.method, request.environ["RAW_URI"], body, headers)
    answer = link.getresponse()
    passed_on = [pair for pair in answer.getheaders() if pair[0].lower() not in ("connection", "transfer-encoding")]
    response = Response([answer.read()], answer.status, passed_on)
    link.close()
    return response


def read_slowly(request):
    pieces = []
    while piece := request.stream.read(request.content_length // SLOW_SECONDS + 1):
        pieces.append(piece)
        time.sleep(SLOW_SECONDS * len(piece) / request.content_length)
    return b"".join(pieces)


@Request.application
def answer(request):
    def feels(word):
        return request.user_agent.string.startswith("object_store") and mood.read_text() == word

    is_batch = request.method == "PUT" and "/stage1-" in request.path and (request.content_length or 0) > 2_000
    body = read_slowly(request) if feels("slow") and is_batch else request.get_data()
    while feels("stalling"):
        time.sleep(0.05)
    while feels("holding") and is_batch:
        mood.with_name("held").touch()
        time.sleep(0.05)
    if feels("failing") or (feels("flaky") and chance.random() < 0.05):
        return Response(status=500)
    if feels("flaky") and "If-None-Match" in request.headers and chance.random() < 0.15:
        # S3's answer while another conditional write of the key is under way, which may yet fail.
        return Response(status=409)
    response = forward(request, body, "if-none-match" if feels("careless") else "")
    if request.user_agent.string.startswith("object_store"):
        kind = "LIST" if "list-type" in request.args else request.method
        with mood.with_name("requests").open("a") as requests:
            print(kind, len(response.get_data()), request.path, file=requests)
    if feels("flaky") and request.method != "GET" and chance.random() < 0.3:
        return Response(status=500)
    return response


logging.getLogger("werkzeug").setLevel(logging.ERROR)
host, port = address.split(":")
server = make_server(host, int(port), answer, threaded=True)
print("ready", flush=True)
server.serve_forever()
