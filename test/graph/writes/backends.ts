/** The directories that the write contract runs on. */

import { parseSettings, type SettingsInput } from '../../../src/config/settings.js';
import { attributeListFor } from '../../../src/directory/attribute-list.js';
import { Entry } from '../../../src/ldap/entry.js';
import { createRuntime } from '../../../src/server/runtime.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { startGateway, type TestGateway } from '../../support/gateway.js';
import { recordingLog } from '../../support/log.js';
import { BASE } from '../../support/sample.js';
import { serve } from '../../support/serve.js';
import { OPEN_AUTH, openSettings, storedBytes } from './support.js';

export interface Backend extends Pick<LdapServer, 'baseDn' | 'dnOf' | 'close'> {
  /** Anyone may write anything through it. */
  readonly gateway: TestGateway;
  /** A second gateway on the same directory, where there can be one. */
  anotherGateway(): Promise<TestGateway>;
  /** An attribute's values, read without the gateway's cache or rules. Null if there is no such entry. */
  storedBytes(dn: string, name: string): Promise<Buffer[] | null>;
  binds(dn: string, password: string): Promise<boolean>;
}

/** The server's ordinary account must be able to write everything, and a password must need eight characters. */
export async function onServer(server: LdapServer, ldap?: SettingsInput['ldap']): Promise<Backend> {
  const settings = openSettings(server, { ldap });
  const gateway = await startGateway(settings).catch(async (error: unknown) => {
    await server.close();
    throw error;
  });
  return {
    gateway,
    baseDn: server.baseDn,
    dnOf: server.dnOf,
    anotherGateway: () => serve(settings),
    storedBytes: (dn, name) => storedBytes(server, dn, name),
    binds: server.binds,
    close: () => gateway.close().finally(() => server.close()),
  };
}

/** The sample. Nothing can bind to it, so a password is tried by logging in, with the entry's UUID as the name. */
export async function inMemory(): Promise<Backend> {
  const settings = { writes: true, auth: { ...OPEN_AUTH, login: { userFilter: '(entryUUID=${username})' } } };
  const { log, lines } = recordingLog();
  const runtime = await createRuntime(parseSettings(settings), log);
  const gateway = { ...(await startGateway(settings, runtime)), logs: lines };
  const { source } = runtime.telemetry;
  const { subschema } = source.serverInfo;
  const read: Backend['storedBytes'] = async (dn, name) => {
    const [entry] = await source.open({}).read([subschema.dn(dn)], attributeListFor([name]));
    return entry instanceof Entry
      ? entry.values(subschema.keyOf(name)).map((value) => Buffer.from(value))
      : null;
  };
  return {
    gateway,
    baseDn: BASE,
    dnOf: (dn) => dn,
    anotherGateway: async () => gateway,
    storedBytes: read,
    async binds(dn, password) {
      const login =
        'mutation ($name: String!, $password: String!) { login(username: $name, password: $password) { token } }';
      return !(await gateway.query(login, { name: String(await read(dn, 'entryUUID')), password })).errors;
    },
    close: gateway.close,
  };
}
