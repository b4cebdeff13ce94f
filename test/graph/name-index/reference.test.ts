// Random names and texts, against a plain reference that is given only what the caller may see.

import { afterAll, describe, expect, test } from 'vitest';
import { fuzzParameters } from '../../support/fuzz.js';
import { startGateway } from '../../support/gateway.js';
import { Random } from '../../support/sample/random.js';
import { at, group, person, ROOT, times } from '../support.js';
import { type Person, referenceSearch } from './reference.js';
import { found, search } from './support.js';

const random = new Random(`names ${fuzzParameters.seed}`);
const SYLLABLES = ['ma', 'má', 'ré', 're', 'lo', 'łø', 'ß', 'an'];
const word = () => times(1 + random.below(3), () => random.pick(SYLLABLES)).join('');
const name = () => random.pick([word, word, word, () => `${word()}-${word()}`, () => `O’${word()}`])();

/** Enough that a short text has more candidates than the index remembers, or than are read without asking the server. */
const people = times(2400, (n) => {
  const [givenName, sn] = [name(), name()];
  const uid = n === 0 ? 'x0' : `${random.pick(['ma', 're', 'x'])}${n}`;
  const mail = `${random.pick(['ma', 'lo', 'anre'])}.${n}@wren.test`;
  const l = n === 0 ? 'open' : random.pick(['open', 'open', 'secret', 'nameless', 'unlisted']);
  const manager = n % 7 === 0 ? at('uid=x0') : undefined;
  return { uid, fields: { cn: `${givenName} ${sn}`, givenName, sn, mail, l, manager, title: `t${n % 40}` } };
});
type Generated = (typeof people)[number];
const isMember = ({ uid }: Generated) => /[05]$/.test(uid);
const ldif = [
  {
    text:
      ROOT +
      people.map(({ uid, fields }) => person(uid, fields)).join('') +
      group(
        'some',
        people.filter(isMember).map(({ uid }) => `uid=${uid}`),
      ),
  },
];

function randomText(): string {
  const { uid, fields } = random.pick(people);
  const part = () => {
    const whole = random.pick([fields.sn, fields.sn, fields.givenName, fields.cn, uid, fields.mail]);
    const typed = random.pick([
      whole,
      whole.toUpperCase(),
      whole.replace(/^.*[-.]/, ''),
      whole.replace('á', 'a'),
    ]);
    const cut = typed.slice(0, random.pick([1, 2, 3, 6, 20, 20])).trim();
    const typoAt = random.below(cut.length * 3) + 1;
    return typoAt < cut.length
      ? cut.slice(0, typoAt) + random.pick(['', 'e', 'ee']) + cut.slice(typoAt + 1)
      : cut;
  };
  return times(1 + random.below(2), part).join(' ');
}

const everything = ({ uid, fields: { cn, sn, givenName, mail } }: Generated): Person[] => [
  { uid, cn, others: [sn, givenName, mail] },
];
const RULES = [
  { to: 'anonymous', can: 'read', filter: '(|(l=open)(objectClass=groupOfNames))' },
  { to: 'anonymous', can: 'read', filter: '(l=nameless)', except: ['cn', 'givenName'] },
  { to: 'anonymous', can: 'read', filter: '(l=unlisted)', except: ['mail', 'sn'] },
] as const;
function underRules({ uid, fields: { cn, sn, givenName, mail, l } }: Generated): Person[] {
  if (l === 'nameless') return [{ uid, others: [sn, mail] }];
  if (l === 'unlisted') return [{ uid, cn, others: [givenName] }];
  return l === 'open' ? [{ uid, cn, others: [sn, givenName, mail] }] : [];
}

const [open, restricted, unindexed] = await Promise.all([
  startGateway({ ldif }),
  startGateway({ ldif, auth: { anonymous: true, rules: RULES } }),
  startGateway({ ldif, cache: { maxMemory: 0 } }),
]);
afterAll(() => Promise.all([open, restricted, unindexed].map((gateway) => gateway.close())));

const CONDITIONS = [
  { args: '', holds: () => true },
  { args: '', holds: () => true },
  { args: 'where: { title: { eq: "t7" } }', holds: ({ fields }: Generated) => fields.title === 't7' },
  {
    args: 'where: { manager: { where: { title: { eq: "t0" } } } }',
    holds: ({ fields }: Generated) => fields.manager !== undefined,
  },
  { args: `where: { memberOf: { eq: "${at('cn=some')}" } }`, holds: isMember },
];
const RUNS = Math.ceil(fuzzParameters.numRuns / 6);

describe.each([
  { caller: 'who sees everything', gateway: open, view: everything },
  { caller: 'from whom entries and values are hidden', gateway: restricted, view: underRules },
])('a caller $caller', ({ gateway, view }) => {
  test('gets the matches, order and count of the reference', async () => {
    let nonEmpty = 0;
    for (const text of ['m', 'wren', ...times(RUNS, randomText)]) {
      const [fuzzy, first] = [random.below(2) === 0, random.pick([1, 10, 200])];
      for (const { args, holds } of text === 'm' ? CONDITIONS : [random.pick(CONDITIONS)]) {
        const expected = referenceSearch(people.filter(holds).flatMap(view), text, fuzzy);
        const field = `people(text: ${JSON.stringify(text)}, fuzzy: ${fuzzy}, first: ${first}, ${args})`;
        const nodes = expected.slice(0, first).map((uid) => ({ uid }));
        expect(
          await gateway.query(`{ ${field} { nodes { uid } totalCount pageInfo { hasNextPage } } }`),
          field,
        ).toEqual({
          data: {
            people: {
              nodes,
              totalCount: expected.length,
              pageInfo: { hasNextPage: expected.length > first },
            },
          },
        });
        if (nodes.length > 0) nonEmpty++;
      }
    }
    expect(nonEmpty).toBeGreaterThan(RUNS / 3);
  });
});

test('whatever the server finds alone is still found, and comes first', async () => {
  for (const text of times(RUNS / 2, randomText)) {
    const { usernames: before } = await search(unindexed, text);
    if (before.length < 1000) expect((await found(open, text)).slice(0, before.length), text).toEqual(before);
  }
});
