/** The kinds of change that the directory undergoes, each with a way to see it through a gateway. */
import { Attribute, Change as Modification } from 'ldapts';
import { change as ldif } from '../../support/changes.js';
import { groupDn, personDn } from '../../support/sample/names.js';
import { person, personRecord } from '../directory.js';
import { ask, type Target } from '../load.js';
import type { Deployment } from './deployment.js';

export interface Change {
  /** The usernames of the people whom it affects. */
  readonly uids: readonly string[];
  /** Resolves when the write is acknowledged. */
  apply(): Promise<unknown>;
  isVisibleOn(gateway: Target): Promise<boolean>;
}

export interface ChangeKind {
  readonly name: string;
  readonly perSecond: number;
  /** The nth change of a row. No two affect the same person. */
  nth(deployment: Deployment, n: number): Change;
}

/** The `cn` of a group that no query of the mix uses. */
export const UNUSED_GROUP = 'unused';
export const BULK_DELETES = 5000;
/** The people who are left for the row of deletes and renames. */
const SINGLE_DELETES = 500;
export const UNLINKED = BULK_DELETES + SINGLE_DELETES;

/** An index of a person. The step is a prime, so indexes are spread over all `count` and none comes twice. */
const spread = (n: number, count: number, first: number): number => (first + n * 6151) % count;

async function fieldOf(gateway: Target, uid: string, field: string): Promise<unknown> {
  const query = `query ($uid: String) { person(uid: $uid) { value: ${field} } }`;
  return (await ask(gateway, JSON.stringify({ query, variables: { uid } }))).person?.value;
}

const exists = async (gateway: Target, uid: string) => (await fieldOf(gateway, uid, 'dn')) !== undefined;

function modification(operation: 'add' | 'replace', type: string, value: string): Modification {
  return new Modification({ operation, modification: new Attribute({ type, values: [value] }) });
}

export const CHANGE_KINDS = {
  modify: {
    name: '50 modifies of an unused attribute',
    perSecond: 50,
    nth({ ldap, linked }, n) {
      const [uid, value] = [`u${spread(n, linked, 100)}`, `Note ${n}`];
      return {
        uids: [uid],
        apply: () => ldap.modify(personDn(uid), modification('replace', 'description', value)),
        isVisibleOn: async (gateway) => (await fieldOf(gateway, uid, 'description')) === value,
      };
    },
  },
  member: {
    name: '5 members added to an unused group',
    perSecond: 5,
    nth({ ldap, linked }, n) {
      // The group's first member is the person at index 0.
      const [uid, dn] = [`u${1 + spread(n, linked - 1, 200)}`, groupDn(UNUSED_GROUP)];
      return {
        uids: [uid],
        apply: () => ldap.modify(dn, modification('add', 'member', personDn(uid))),
        isVisibleOn: async (gateway) =>
          (await fieldOf(gateway, uid, `inGroup(dn: "${dn}", nested: false)`)) === true,
      };
    },
  },
  update: {
    name: '2 updatePerson',
    perSecond: 2,
    nth({ gateways, linked }, n) {
      const [uid, title] = [`u${spread(n, linked, 300)}`, `Title ${n}`];
      const query =
        'mutation ($dn: DN!, $title: String) { updatePerson(dn: $dn, input: { title: $title }) { title } }';
      const body = JSON.stringify({ query, variables: { dn: personDn(uid), title } });
      return {
        uids: [uid],
        apply: () => ask(gateways[n % gateways.length]!, body),
        isVisibleOn: async (gateway) => (await fieldOf(gateway, uid, 'title')) === title,
      };
    },
  },
  delete: {
    name: '2 deletes or renames',
    perSecond: 2,
    nth({ ldap, linked }, n) {
      if (n >= SINGLE_DELETES)
        throw new Error(`Only ${SINGLE_DELETES} people can be deleted. Run fewer rounds.`);
      const [uid, newUid] = [`u${linked + n}`, `renamed${n}`];
      const isGone = async (gateway: Target) => !(await exists(gateway, uid));
      if (n % 2 === 0) return { uids: [uid], apply: () => ldap.del(personDn(uid)), isVisibleOn: isGone };
      return {
        uids: [uid, newUid],
        apply: () => ldap.modifyDN(personDn(uid), personDn(newUid)),
        isVisibleOn: async (gateway) =>
          (await Promise.all([isGone(gateway), exists(gateway, newUid)])).every(Boolean),
      };
    },
  },
} satisfies Record<string, ChangeKind>;

const bulkIndexes = (people: number): number[] =>
  Array.from({ length: BULK_DELETES }, (_none, n) => people - BULK_DELETES + n);

/** One client deletes people one after another. The job is visible when its last delete is. */
export function bulkDelete({ slapd, people }: Deployment): Change {
  const indexes = bulkIndexes(people);
  return {
    uids: indexes.filter((index) => index % 50 === 49).map((index) => `u${index}`),
    apply: () => slapd.modify(indexes.map((index) => ldif.remove(person(index))).join('')),
    isVisibleOn: async (gateway) => !(await exists(gateway, `u${people - 1}`)),
  };
}

/** Adds again the people whom `bulkDelete` has deleted. */
export function bulkRestore({ slapd, people }: Deployment): Change {
  const recordOf = (index: number) => `dn: ${person(index)}\n${personRecord(index).join('\n')}\n\n`;
  return {
    uids: [`u${people - 1}`],
    apply: () => slapd.modify(bulkIndexes(people).map(recordOf).join('')),
    isVisibleOn: (gateway) => exists(gateway, `u${people - 1}`),
  };
}
