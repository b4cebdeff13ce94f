import { once } from 'node:events';
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { type Issued, makeAuthority } from '../servers/certificates.js';
import { startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { spawnGateway } from '../support/cli.js';
import { GATEWAY, PASSWORD } from '../support/sample.js';
import { folderOf } from '../support/cleanup.js';

type Gateway = Awaited<ReturnType<typeof spawnGateway>>;

/** Resolves to the log's message about the reload. */
async function hangUp({ child, output }: Gateway): Promise<string> {
  const start = output.stderr.length;
  child.kill('SIGHUP');
  for (;;) {
    const message = /"msg":"((?:Reloaded|Not reloaded).*)"}\n/.exec(output.stderr.slice(start))?.[1];
    if (message) return message;
    await once(child.stderr, 'data');
  }
}

test('SIGHUP reads the settings and secret files again, and no request fails', async () => {
  const slapd = await startSlapd({ stats: false });
  onTestFinished(slapd.close);
  const cwd = folderOf({});
  const ldap = { url: slapd.url, bindDn: GATEWAY, bindPasswordFile: 'password' };
  const write = (more: object) =>
    writeFileSync(`${cwd}/dirgraph.yaml`, JSON.stringify({ ldap, cache: { enabled: false }, ...more }));
  writeFileSync(`${cwd}/password`, PASSWORD);
  write({});
  const gateway = await spawnGateway([], { cwd });
  onTestFinished(async () => void (await gateway.close()));

  let isDone = false;
  const clients = Array.from({ length: 5 }, async () => {
    while (!isDone) await gateway.data('{ person(uid: "ada.okafor") { manager { cn } } }');
  });
  write({ hide: { filter: '(uid=yuki.tanaka)' } });
  expect(await hangUp(gateway)).toBe('Reloaded');
  isDone = true;
  await Promise.all(clients);

  await slapd.modify(change.set(GATEWAY, 'userPassword', 'rotated'));
  expect(await hangUp(gateway)).toMatch(/^Not reloaded, so the old settings stay\. .*password/);
  writeFileSync(`${cwd}/password`, 'rotated');
  expect(await hangUp(gateway)).toBe('Reloaded');
  write({ hied: {} });
  expect(await hangUp(gateway)).toMatch(/^Not reloaded.*hied/);
  rmSync(`${cwd}/dirgraph.yaml`);
  expect(await hangUp(gateway)).toMatch(/^Not reloaded.*no such file/);
  expect(await gateway.data('{ person(uid: "yuki.tanaka") { cn } }')).toEqual({ person: null });
  expect((await gateway.close()).code).toBe(0);
});

test('SIGHUP gives new connections the new certificate', async () => {
  const authority = await makeAuthority('Reload CA');
  onTestFinished(authority.remove);
  const [first, second] = [
    await authority.issue('/CN=first', 'IP:127.0.0.1'),
    await authority.issue('/CN=second', 'IP:127.0.0.1'),
  ];
  const cwd = folderOf({});
  const install = ({ certFile, keyFile }: Issued): void => {
    copyFileSync(certFile, `${cwd}/cert`);
    copyFileSync(keyFile, `${cwd}/key`);
  };
  install(first);
  writeFileSync(`${cwd}/dirgraph.yaml`, 'server: { tls: { certFile: cert, keyFile: key } }');
  const gateway = await spawnGateway([], { cwd });
  onTestFinished(async () => void (await gateway.close()));
  async function servedName() {
    const socket = connect({
      host: '127.0.0.1',
      port: Number(new URL(gateway.origin).port),
      ca: readFileSync(authority.caFile),
    });
    await once(socket, 'secureConnect');
    const name = socket.getPeerCertificate().subject.CN;
    socket.destroy();
    return name;
  }

  install({ ...second, keyFile: first.keyFile });
  expect(await hangUp(gateway)).toContain('a certificate and its own key');
  expect(await servedName()).toBe('first');
  install(second);
  expect(await hangUp(gateway)).toBe('Reloaded');
  expect(await servedName()).toBe('second');
});
