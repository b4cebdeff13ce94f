/** Compares what both gateways answer with what `ldapsearch` returns. */
import { deepStrictEqual, ok } from 'node:assert/strict';
import { chunks } from '../../../src/common/lists.js';
import { groupDn, personDn } from '../../support/sample/names.js';
import { ask, type Target } from '../load.js';
import { workloadsFor } from '../workloads.js';
import type { Deployment } from './deployment.js';
import { MEMBER_COUNT, SORTED_PAGE } from './traffic.js';

const PERSON = 'query ($uid: String) { person(uid: $uid) { title description memberOf { dn } } }';

/** The values of an attribute in one record of unwrapped LDIF. */
function valuesIn(record: string, attribute: string): string[] {
  return record
    .split('\n')
    .flatMap((line) => (line.startsWith(`${attribute}: `) ? line.slice(attribute.length + 2) : []));
}

/** What a gateway says of these people. Read before they change, it leaves old values in the cache to be found. */
export async function readPeople(gateway: Target, uids: readonly string[]): Promise<unknown[]> {
  const read = async (uid: string) => {
    const { person } = await ask(gateway, JSON.stringify({ query: PERSON, variables: { uid } }));
    return person && { ...person, memberOf: person.memberOf.map(({ dn }: { dn: string }) => dn).sort() };
  };
  const people = [];
  for (const some of chunks(uids, 16)) people.push(...(await Promise.all(some.map(read))));
  return people;
}

/** Throws unless both gateways have the directory's values for these people. */
export async function checkPeople({ slapd, gateways }: Deployment, uids: readonly string[]): Promise<void> {
  const filter = `(|${uids.map((uid) => `(uid=${uid})`).join('')})`;
  const records = byDn(await slapd.ldapsearch([filter, 'title', 'description', 'memberOf']));
  const expected = uids.map((uid) => {
    const record = records.get(personDn(uid));
    if (record === undefined) return null;
    const [[title], [description = null]] = [valuesIn(record, 'title'), valuesIn(record, 'description')];
    return { title, description, memberOf: valuesIn(record, 'memberOf').sort() };
  });
  for (const gateway of gateways) {
    for (const [index, found] of (await readPeople(gateway, uids)).entries())
      deepStrictEqual(
        found,
        expected[index],
        disagreement(gateway, `${uids[index]}: ${JSON.stringify(found)}`),
      );
  }
}

/** Throws unless the sorted page, its count and the type-ahead lists agree with the directory. */
export async function checkLists({ slapd, gateways, people }: Deployment): Promise<void> {
  const ldif = await slapd.ldapsearch(['(objectClass=inetOrgPerson)', 'sn', 'title']);
  const records = byDn(ldif);
  // The generated surnames are ASCII with one capital, so every collation sorts them alike.
  const surnames = ldif.match(/(?<=^sn: ).*/gm)!.sort();
  const check = async (gateway: Target): Promise<void> => {
    const { totalCount, nodes } = (await ask(gateway, SORTED_PAGE.bodies[0]!)).people;
    deepStrictEqual(totalCount, records.size, disagreement(gateway, `the count: ${totalCount}`));
    const expected = surnames.slice(0, 50).map((sn, index) => {
      const dn = nodes[index]?.dn;
      return { dn, sn, title: valuesIn(records.get(dn) ?? '', 'title')[0] };
    });
    deepStrictEqual(nodes, expected, disagreement(gateway, 'the sorted page'));
    for (const body of workloadsFor(people).typeAhead.bodies) {
      for (const { dn } of (await ask(gateway, body)).people.nodes)
        ok(records.has(dn), disagreement(gateway, `${dn}, which type-ahead lists`));
    }
  };
  await Promise.all(gateways.map(check));
}

export async function checkMemberCount({ slapd, gateways }: Deployment): Promise<void> {
  const { length } = valuesIn(await slapd.ldapsearch(['-b', groupDn('everyone'), 'member']), 'member');
  for (const gateway of gateways) {
    const { totalCount } = (await ask(gateway, MEMBER_COUNT.bodies[0]!)).group.members;
    deepStrictEqual(totalCount, length, disagreement(gateway, `the count of members: ${totalCount}`));
  }
}

function byDn(ldif: string): Map<string, string> {
  const records = ldif.split('\n\n').filter((record) => record.startsWith('dn: '));
  return new Map(records.map((record) => [record.slice('dn: '.length, record.indexOf('\n')), record]));
}

function disagreement({ url }: Target, subject: string): string {
  return `${url} disagrees with the directory about ${subject}`;
}
