"""Uses Google's Secret Manager client in REST mode against the loopback address that is its argument."""

import json
import sys

from google.api_core.exceptions import NotFound
from google.auth.credentials import AnonymousCredentials
from google.cloud.secretmanager_v1 import SecretManagerServiceClient
from google.cloud.secretmanager_v1.services.secret_manager_service.transports import SecretManagerServiceRestTransport

transport = SecretManagerServiceRestTransport(host=sys.argv[1], url_scheme="http", credentials=AnonymousCredentials())
client = SecretManagerServiceClient(transport=transport)

created = client.create_secret(
    parent="projects/p", secret_id="tea & cake", secret={"replication": {"automatic": {}}, "ttl": {"seconds": 90}}
)
updated = client.update_secret(secret={"name": created.name, "labels": {"k": "v"}}, update_mask={"paths": ["labels"]})
version = client.add_secret_version(parent=created.name, payload={"data": b"\x00\xff", "data_crc32c": 2**62 + 1})
payload = client.access_secret_version(name=version.name).payload
listed = [secret.name for secret in client.list_secrets(request={"parent": "projects/p/locations/eu", "page_size": 1})]
try:
    client.delete_secret(request={"name": "projects/p/secrets/none", "etag": '"1"'})
    missing = False
except NotFound:
    missing = True

print(
    json.dumps(
        {
            "created": [created.name, created.ttl.total_seconds(), created.create_time.year],
            "labels": dict(updated.labels),
            "version": [version.state.name, payload.data.hex(), str(payload.data_crc32c)],
            "listed": listed,
            "missing": missing,
        }
    )
)
