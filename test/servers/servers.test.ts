import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import SchemaBuilder from '@pothos/core';
import { GraphQLSchema } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { closing } from '../support/cleanup.js';
import { readRecords } from '../support/records.js';
import { ADA, SAMPLE_LDIF } from '../support/sample.js';
import { canListen } from './ports.js';
import { run } from './programs.js';
import { startProxy } from './proxy.js';
import { startRedis } from './redis.js';
import { startSlapd } from './slapd.js';

test('slapd holds the sample, counts searches, and keeps changes over a restart', async () => {
  const slapd = await closing(startSlapd());
  expect(readRecords(await slapd.ldapsearch(['1.1']))).toHaveLength(readRecords(SAMPLE_LDIF).length);
  expect(slapd.searches()).toBe(1);

  await slapd.modify(`dn: ${ADA}\nchangetype: modify\nreplace: title\ntitle: Pilot\n`);
  await slapd.stop();
  await expect(slapd.ldapsearch([])).rejects.toThrow("Can't contact LDAP server");
  await slapd.start();
  expect(await slapd.ldapsearch(['-b', ADA, 'title'])).toContain('title: Pilot');
});

test('slapd shows passwords to its ordinary account, and only the root DSE and schema to anonymous clients', async () => {
  const slapd = await closing(startSlapd());
  const anonymously = (base: string): Promise<string> =>
    run('ldapsearch', ['-x', '-LLL', '-H', slapd.url, '-s', 'base', '-b', base, '+']);
  expect(await slapd.ldapsearch(['-b', ADA])).toContain('userPassword');
  expect(await anonymously('')).toContain('namingContexts');
  expect(await anonymously('cn=Subschema')).toContain('acmeDevice');
  await expect(anonymously(ADA)).rejects.toThrow('No such object');
});

test('limits apply to the ordinary account on data that does not hold it', async () => {
  const ldif = 'dn: o=x\nobjectClass: organization\no: x\n\ndn: o=y,o=x\nobjectClass: organization\no: y';
  const slapd = await closing(startSlapd({ suffix: 'o=x', ldif, sizeLimit: '1' }));
  await expect(slapd.ldapsearch([])).rejects.toThrow('Size limit exceeded');
});

test('a server and its folder go when the test process is killed', async () => {
  const script = `
    import { startRedis } from '${new URL('redis.ts', import.meta.url)}';
    const { port, client } = await startRedis();
    console.log(JSON.stringify([port, (await client.config('GET', 'dir'))[1]]));`;
  const child = spawn(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script]);
  onTestFinished(() => void child.kill());
  const [port, folder] = JSON.parse(String(await once(child.stdout, 'data')));
  expect(existsSync(folder)).toBe(true);

  child.kill('SIGKILL');
  await expect.poll(() => existsSync(folder)).toBe(false);
  await expect.poll(() => canListen('127.0.0.1', port)).toBe(true);
});

test('the proxy holds traffic while frozen, records it, and cuts connections', async () => {
  const redis = await closing(startRedis());
  const proxy = await closing(startProxy(redis.url, { latency: 1 }));
  const socket = connect(Number(new URL(proxy.url).port), '127.0.0.1');

  proxy.freeze();
  socket.write('SET a 1\r\n');
  await expect.poll(() => String(proxy.sent())).toBe('SET a 1\r\n');
  expect(await redis.client.get('a')).toBeNull();
  proxy.thaw();
  expect(String(await once(socket, 'data'))).toBe('+OK\r\n');

  proxy.cut();
  await once(socket, 'close');
});

test('tests and libraries share one copy of graphql', () => {
  const builder = new SchemaBuilder({});
  builder.queryType({ fields: (t) => ({ up: t.boolean({ resolve: () => true }) }) });
  expect(builder.toSchema()).toBeInstanceOf(GraphQLSchema);
});
