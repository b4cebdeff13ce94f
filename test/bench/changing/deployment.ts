/** Two gateways on one Redis, a directory that may be changed, and the callers who have logged in. */
import { Client } from 'ldapts';
import type { Slapd } from '../../servers/slapd.js';
import { PASSWORD } from '../../support/sample/names.js';
import { type DirectoryOptions, group } from '../directory.js';
import { ask, type Target } from '../load.js';
import type { Site } from '../site.js';

export interface Deployment {
  readonly people: number;
  /** The people before this index may be in groups. Nothing links to the others. */
  readonly linked: number;
  readonly slapd: Slapd;
  /** A connection that writes to the directory, past the gateways. */
  readonly ldap: Client;
  /** With the token of a caller who has the role, and so may write. */
  readonly gateways: readonly Target[];
  /** The headers of each caller. */
  readonly callers: readonly Record<string, string>[];
  /** How many entries the directory has returned to both gateways' searches so far. */
  entriesRead(): Promise<number>;
  close(): Promise<void>;
}

const [CALLERS, MANAGERS] = [50, 15];
const METRICS_TOKEN = 'the-metrics-token-of-the-benchmark';
const SETTINGS = {
  redis: { prefix: 'replicas' },
  server: { metricsToken: METRICS_TOKEN },
  writes: true,
  auth: {
    login: {},
    roles: { hr: { inGroup: group(1), nested: true } },
    rules: [
      { to: 'authenticated', can: 'read', except: ['homePhone', 'employeeNumber'] },
      { to: ['hr', 'self'], can: 'read', attributes: ['homePhone'] },
      { to: 'manager', can: 'read', attributes: ['employeeNumber'] },
      { to: 'hr', can: 'write', attributes: ['title'] },
    ],
  },
} as const;

/** The managers are at every level of the org chart. The others manage nobody. */
function usernameOf(caller: number, linked: number): string {
  return `u${caller < MANAGERS ? 1 + caller ** 2 * 7 : linked - 1 - caller * 31}`;
}

async function logIn({ url }: Target, username: string) {
  const query = `mutation { login(username: "${username}", password: "${PASSWORD}") { token } }`;
  const { login } = await ask({ url }, JSON.stringify({ query }));
  const headers = { authorization: `Bearer ${login.token}` };
  const { me } = await ask({ url, headers }, '{"query":"{ me { roles } }"}');
  return { headers, hasRole: me.roles.includes('hr') as boolean };
}

async function entriesReadBy({ url }: Target): Promise<number> {
  const headers = { authorization: `Bearer ${METRICS_TOKEN}` };
  const metrics = await (await fetch(new URL('/metrics', url), { headers })).text();
  const count = /^dirgraph_ldap_entries_total (\S+)$/m.exec(metrics)?.[1];
  if (count === undefined) throw new Error(`${url} has no dirgraph_ldap_entries_total in its metrics.`);
  return Number(count);
}

export async function deploy(
  site: Site,
  people: number,
  contents: DirectoryOptions,
  cache: { maxMemory?: string } = {},
): Promise<Deployment> {
  const linked = people - (contents.unlinked ?? 0);
  const slapd = await site.writableDirectory(people, contents);
  const servers = await Promise.all(
    [1, 2].map(() => site.dirgraph(slapd.ldapSettings, { ...SETTINGS, cache })),
  );
  const logins = [];
  for (let caller = 0; caller < CALLERS; caller++)
    logins.push(await logIn(servers[caller % servers.length]!, usernameOf(caller, linked)));
  const writer = logins.find(({ hasRole }) => hasRole);
  if (!writer || logins.every(({ hasRole }) => hasRole))
    throw new Error('Some of the callers must have the role, and some must not.');
  const ldap = new Client({ url: slapd.url });
  await ldap.bind(slapd.rootDn, slapd.rootPassword);
  return {
    ...{ people, linked, slapd, ldap },
    gateways: servers.map(({ url }) => ({ url, headers: writer.headers })),
    callers: logins.map(({ headers }) => headers),
    entriesRead: async () => (await Promise.all(servers.map(entriesReadBy))).reduce((a, b) => a + b),
    close: () => ldap.unbind(),
  };
}
