/** slapd and Redis as settings/dirgraph.yaml expects them, and the questions whose answers are fixtures. */
import { join } from 'node:path';
import { startRedis } from '../servers/redis.js';
import type { Client } from '../support/gateway.js';
import { BASE, personDn, STAFF, startDirectory } from './directory.js';
import { serve } from './gateways.js';
import { startRelay } from './relay.js';
import { SETTINGS_FOLDER } from './settings-files.js';

/** A token is valid only for the directory URL that it was made with, so the port cannot be a random one. */
const LDAP_PORT = 11389;

export const CONFIG = ['--config', join(SETTINGS_FOLDER, 'dirgraph.yaml')];

export async function startDeployment() {
  const [slapd, redis] = await Promise.all([startDirectory(), startRedis()]);
  const relay = await startRelay(slapd, { port: LDAP_PORT });
  return {
    slapd,
    redis,
    serve: (cli: string[], env = {}) => serve(cli, [...CONFIG, '--redis-url', redis.url], { env }),
    async close() {
      relay.close();
      await Promise.all([slapd.close(), redis.close()]);
    },
  };
}

/** With `user`, the session holds the password and the gateway binds with it. */
export const ACT_AS = ['service', 'user'];

/** Its answer depends on most of settings/dirgraph.yaml, and on who asks. */
export const QUESTION = `{
  me { username roles }
  people(orderBy: [{ field: uid }]) {
    nodes { id dn sn homePhone employeeNumber carLicense attribute(name: "roomNumber") team { dn } }
  }
}`;

const PAGE = '{ nodes { dn } pageInfo { endCursor } }';

/** Each kind of list that takes a cursor. */
export const LISTS: Record<string, string> = {
  unsorted: `list: people(first: 2, after: $after) ${PAGE}`,
  'sorted by text': `list: people(first: 2, after: $after, orderBy: [{ field: sn }, { field: uid }]) ${PAGE}`,
  'sorted by time, descending': `list: people(first: 2, after: $after, orderBy: [{ field: createdAt, direction: DESC }]) ${PAGE}`,
  'with a condition': `list: people(first: 2, after: $after, where: { not: { uid: { eq: "bo" } } }) ${PAGE}`,
  'with a filter and a base': `list: search(first: 2, after: $after, base: "ou=people,${BASE}", scope: ONE, filter: "(sn=*)") ${PAGE}`,
  members: `of: group(dn: "${STAFF}") { list: members(first: 2, after: $after) ${PAGE} }`,
  children: `of: entry(dn: "ou=people,${BASE}") { list: children(first: 2, after: $after) ${PAGE} }`,
  reports: `of: person(dn: "${personDn('ada')}") { list: reports(first: 2, after: $after) ${PAGE} }`,
};

export async function loadPage(gateway: Client, list: string, after?: string) {
  const data = await gateway.data(`query ($after: String) { ${LISTS[list]} }`, { after });
  const { nodes, pageInfo } = (data.of ?? data).list;
  return { dns: nodes.map(({ dn }: { dn: string }) => dn) as string[], cursor: pageInfo.endCursor as string };
}
