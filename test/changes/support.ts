import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import type { LdapServer } from '../servers/ldap-server.js';
import { change } from '../support/changes.js';
import type { Client } from '../support/gateway.js';

export const CHANGES = `query ($after: String, $first: Int, $base: DN, $where: EntryWhere) {
  changes(after: $after, first: $first, base: $base, where: $where) {
    nodes { kind dn previousDn entryId at cursor entry { id } }
    cursor
    hasMore
  }
}`;

export interface ChangeNode {
  kind: string;
  dn: string | null;
  previousDn: string | null;
  entryId: string | null;
  at: string | null;
  cursor: string;
  entry: { id: string } | null;
}

export interface Writes {
  add(dn: string, attributes: Record<string, string | string[]>): Promise<unknown>;
  modify(dn: string, operation: 'add' | 'delete' | 'replace', name: string, value: string): Promise<unknown>;
  move(dn: string, to: string): Promise<unknown>;
  remove(dn: string): Promise<unknown>;
}

export function writesTo(server: LdapServer): Writes {
  const lines = (attributes: object) =>
    Object.entries(attributes).flatMap(([name, values]) =>
      [values].flat().map((value) => `${name}: ${value}\n`),
    );
  return {
    add: (dn, attributes) => server.modify(`dn: ${dn}\n${lines(attributes).join('')}`),
    modify: (...args) => server.modify(change.modify(...args)),
    move: (dn, to) => server.modify(change.move(dn, to)),
    remove: (dn) => server.modify(change.remove(dn)),
  };
}

export const PERSON = { objectClass: 'inetOrgPerson', sn: 'Lind' };
export const UNIT = { objectClass: 'organizationalUnit' };

export async function pageOf(client: Client, variables: object, headers?: Record<string, string>) {
  const { data, errors } = await client.query(CHANGES, variables, headers);
  expect(errors).toBeUndefined();
  return data.changes as { nodes: ChangeNode[]; cursor: string; hasMore: boolean };
}

/** Such as `moved cn=anne from cn=ann`, with DNs relative to `top`. */
export function summaryOf({ kind, dn, previousDn }: Partial<ChangeNode>, top: string): string {
  const words = [kind, dn, previousDn && `from ${previousDn}`].filter(Boolean).join(' ');
  return words.toLowerCase().replaceAll(`,${top.toLowerCase()}`, '');
}

interface PollerOptions {
  where?: object;
  headers?: Record<string, string>;
}

/** A unit of its own, with an entry whose modify marks the end of a test's changes. It is a pilot, as filters want. */
export async function newUnit(baseDn: string, writes: Writes) {
  const top = `ou=${randomUUID()},${baseDn}`;
  const at = (rdns: string) => `${rdns},${top}`;
  const end = at('cn=end');
  await writes.add(top, UNIT);
  await writes.add(end, { ...PERSON, title: 'Pilot' });

  /** Follows the unit from now on. */
  async function poll(client: Client, { where, headers }: PollerOptions = {}) {
    const poller = {
      client,
      cursor: (await pageOf(client, {}, headers)).cursor,
      /** Every change since the last call. */
      async nodes(): Promise<ChangeNode[]> {
        const nodes: ChangeNode[] = [];
        await writes.modify(end, 'replace', 'description', randomUUID());
        const isEnd = ({ kind, dn }: ChangeNode) =>
          kind === 'MODIFIED' && dn?.toLowerCase() === end.toLowerCase();
        const readMore = async () => {
          const page = await pageOf(poller.client, { after: poller.cursor, base: top, where }, headers);
          poller.cursor = page.cursor;
          nodes.push(...page.nodes);
          return nodes.some(isEnd);
        };
        await expect.poll(readMore, { interval: 20, timeout: 15_000 }).toBe(true);
        return nodes.filter((node) => !isEnd(node));
      },
      summaries: async () => (await poller.nodes()).map((node) => summaryOf(node, top)),
    };
    // The writes that set the test up may still be on their way.
    const start = at(`cn=${randomUUID()}`);
    await writes.add(start, { ...PERSON, title: 'Pilot' });
    const hasStarted = async () => {
      const page = await pageOf(client, { after: poller.cursor, base: start }, headers);
      poller.cursor = page.cursor;
      return page.nodes.length > 0;
    };
    await expect.poll(hasStarted, { interval: 20, timeout: 15_000 }).toBe(true);
    return poller;
  }
  return { top, at, end, poll };
}
