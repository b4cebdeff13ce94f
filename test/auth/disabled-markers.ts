import { expect } from 'vitest';
import type { Client } from '../support/gateway.js';

/** For each attribute, the values that disable an account and some that do not. */
const MARKERS: Record<string, { disabled: string[]; enabled: string[] }> = {
  userAccountControl: { disabled: ['514', '66050'], enabled: ['512'] },
  'msDS-UserAccountDisabled': { disabled: ['TRUE'], enabled: ['FALSE'] },
  nsAccountLock: { disabled: ['true', 'TRUE'], enabled: ['false'] },
  pwdAccountLockedTime: { disabled: ['000001010000Z'], enabled: ['20240101000000Z'] },
  'ds-pwp-account-disabled': { disabled: ['TRUE', 'true'], enabled: ['false'] },
  loginDisabled: { disabled: ['TRUE'], enabled: ['FALSE'] },
  sambaAcctFlags: { disabled: ['[DU         ]', '[UXD]'], enabled: ['[U          ]', '[UL]'] },
  inetUserStatus: { disabled: ['Inactive', 'deleted'], enabled: ['Active'] },
  'iplanet-am-user-login-status': { disabled: ['Inactive'], enabled: ['Active'] },
  accountActive: { disabled: ['FALSE'], enabled: ['TRUE'] },
};

export interface Marked {
  uid: string;
  /** An LDIF line, or none. */
  line: string;
  disabled: boolean;
}

/** A person for each value of these attributes, and one with no marker. */
export function markedPeople(attributes = Object.keys(MARKERS)): Marked[] {
  const marked = attributes.flatMap((attribute) =>
    Object.entries(MARKERS[attribute]!).flatMap(([state, values]) =>
      values.map((value, index) => ({
        uid: `${attribute}-${state}-${index}`,
        line: `${attribute}: ${value}\n`,
        disabled: state === 'disabled',
      })),
    ),
  );
  return [{ uid: 'unmarked', line: '', disabled: false }, ...marked];
}

export async function uidsOf(client: Client, where = '{}'): Promise<string[]> {
  const { people } = await client.data(`{ people(first: 100, where: ${where}) { nodes { uid } } }`);
  return people.nodes.map(({ uid }) => uid).sort();
}

export const uidsWhere = (people: Marked[], disabled: boolean): string[] =>
  people.flatMap((person) => (person.disabled === disabled ? person.uid : [])).sort();

/** The field and the condition, negated too, must agree on these people, who are all that the client serves. */
export async function expectDisabled(client: Client, people: Marked[]): Promise<void> {
  const { nodes } = (await client.data('{ people(first: 100) { nodes { uid disabled } } }')).people;
  expect(uidsWhere(nodes, true)).toEqual(uidsWhere(people, true));
  expect(await uidsOf(client, '{ disabled: true }')).toEqual(uidsWhere(people, true));
  expect(await uidsOf(client, '{ disabled: false }')).toEqual(uidsWhere(people, false));
  expect(await uidsOf(client, '{ not: { disabled: false } }')).toEqual(uidsWhere(people, true));
}
