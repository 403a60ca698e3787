import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { parse, parseAllDocuments } from 'yaml';
import { formatAddress } from '../../dist/config/address.js';
import { loadSettings } from '../../dist/config/load.js';
import { ROOT, scratchFolder } from '../support/index.js';

const example = (name) => path.join(ROOT, 'config/deploy', name);
const read = (name) => fs.readFileSync(example(name), 'utf8');
const milliseconds = (seconds) => parseInt(seconds, 10) * 1000;

const compose = parse(read('compose.yaml')).services.shunt;
for (const name of Object.keys(compose.environment)) process.env[name] = 'a secret of ample length';
const containerSettings = loadSettings(example('conf/shunt.yaml'));

t.test('Compose passes the variables that its file needs, and publishes its ports', async (t) => {
  const { listen, admin, shutdown_timeout } = containerSettings;
  t.strictSame(
    compose.ports.map((mapping) => Number(mapping.split(':').at(-1))),
    [listen[0].port, admin.listen.port],
  );
  t.ok(milliseconds(compose.stop_grace_period) > shutdown_timeout);
});

t.test('the Kubernetes ConfigMap loads, and agrees with the pod on ports and time to stop', async (t) => {
  const objects = parseAllDocuments(read('kubernetes.yaml')).map((document) => document.toJS());
  const { ConfigMap, Deployment } = Object.fromEntries(objects.map((object) => [object.kind, object]));
  const file = path.join(scratchFolder('kubernetes'), 'shunt.yaml');
  fs.writeFileSync(file, ConfigMap.data['shunt.yaml']);
  const { listen, admin, shutdown_timeout, users } = loadSettings(file);
  const pod = Deployment.spec.template.spec;
  const [{ ports, lifecycle }] = pod.containers;
  t.strictSame(
    ports.map(({ containerPort }) => containerPort),
    [listen[0].port, admin.listen.port],
  );
  t.equal(users.app.read_consistency, 'cluster');
  const pause = milliseconds(lifecycle.preStop.exec.command[1]);
  t.ok(milliseconds(pod.terminationGracePeriodSeconds) > pause + shutdown_timeout);
});

t.test('systemd waits longer than the default shutdown_timeout', async (t) => {
  for (const unit of ['shunt.service', 'shunt@.service'])
    t.ok(milliseconds(/^TimeoutStopSec=(\d+)/m.exec(read(unit))[1]) > containerSettings.shutdown_timeout, unit);
});

t.test('the socket unit has the addresses of a file that names none', async (t) => {
  const { monitor, users, clusters } = parse(read('conf/shunt.yaml'));
  const file = path.join(scratchFolder('systemd'), 'shunt.yaml');
  fs.writeFileSync(file, JSON.stringify({ monitor, users, clusters }));
  const { listen, admin } = loadSettings(file);
  t.strictSame(read('shunt.socket').match(/(?<=^ListenStream=).*/gm), [...listen, admin.listen].map(formatAddress));
});
