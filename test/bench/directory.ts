/** The generated directory. It is the same on every run, and a larger one begins with the people of a smaller. */
import { closeSync, openSync, writeSync } from 'node:fs';
import { BASE, groupDn, GROUPS, PASSWORD, PEOPLE, personDn } from '../support/sample/names.js';

const REPORTS_TO_A_MANAGER = 6;
const GROUPS_IN_A_GROUP = 5;
const PEOPLE_TO_A_GROUP = 50;
/** The last groups have 200 members. Others have 40, or hold only groups. */
const LARGE_GROUPS = 100;

const syllables = (initials: string, endings: string[]): string[] =>
  [...initials].flatMap((initial) => endings.map((ending) => initial + ending));
// No given name begins a surname or another given name, so every contender ranks a type-ahead alike.
const GIVEN_NAMES = syllables('BDFGJ', ['al', 'en', 'ir', 'om', 'us']).flatMap((start) =>
  ['a', 'e', 'i', 'o', 'u', 'y', 'ka', 'ko'].map((end) => start + end),
);
const SURNAME_STARTS = syllables('KMPST', ['ar', 'el', 'in', 'ov', 'ud']);
const SURNAME_PARTS = syllables('bdlmnrsv', ['a', 'e', 'i', 'o']);
const TITLES = ['Engineer', 'Designer', 'Analyst', 'Accountant', 'Recruiter', 'Technician', 'Counsel'];
const CITIES = ['Lisbon', 'Nairobi', 'Osaka', 'Toronto', 'Lima', 'Oslo'];

/** A number below `limit` that depends on the seed alone. */
function draw(seed: number, limit: number): number {
  let bits = Math.imul(seed ^ (seed >>> 16), 0x45d9f3b);
  bits = Math.imul(bits ^ (bits >>> 16), 0x45d9f3b);
  return ((bits ^ (bits >>> 16)) >>> 0) % limit;
}

export const person = (index: number): string => personDn(`u${index}`);
export const group = (index: number): string => groupDn(`team${index}`);
export const largeGroup = (people: number, index: number): string =>
  group(people / PEOPLE_TO_A_GROUP - 1 - (index % LARGE_GROUPS));

/** A given name and the start of a surname, which one person in 5,000 has. */
export function typedName(index: number): string {
  const start = SURNAME_STARTS[Math.floor(index / GIVEN_NAMES.length) % SURNAME_STARTS.length];
  return `${GIVEN_NAMES[index % GIVEN_NAMES.length]} ${start}`;
}

export function personRecord(index: number): string[] {
  const pick = (items: string[], salt: number): string => items[draw(index * 8 + salt, items.length)]!;
  const name = typedName(index) + pick(SURNAME_PARTS, 1) + pick(SURNAME_PARTS, 2);
  const [given, surname] = name.split(' ');
  return [
    'objectClass: inetOrgPerson',
    `uid: u${index}`,
    `cn: ${name}`,
    `givenName: ${given}`,
    `sn: ${surname}`,
    `mail: u${index}@example.com`,
    `title: ${pick(TITLES, 3)}`,
    `l: ${pick(CITIES, 4)}`,
    `telephoneNumber: +1 555 ${1_000_000 + index}`,
    `homePhone: +1 556 ${1_000_000 + index}`,
    `employeeNumber: ${index}`,
    `userPassword: ${PASSWORD}`,
    ...(index > 0 ? [`manager: ${person(Math.floor((index - 1) / REPORTS_TO_A_MANAGER))}`] : []),
  ];
}

/** The first `linked` people may be members. */
function membersOf(index: number, people: number, linked: number): string[] {
  const groups = people / PEOPLE_TO_A_GROUP;
  const inner = Array.from({ length: GROUPS_IN_A_GROUP }, (_none, at) => index * GROUPS_IN_A_GROUP + 1 + at);
  const members = new Set(inner.filter((each) => each < groups).map(group));
  const size = members.size || (index >= groups - LARGE_GROUPS ? 200 : 40);
  for (let seed = index * 1000; members.size < size; seed++) members.add(person(draw(seed, linked)));
  return [...members];
}

export interface DirectoryOptions {
  /** How many of the last people are in none of the generated groups. They manage nobody either. */
  readonly unlinked?: number;
  /** More groups: the members of each, by its `cn`. */
  readonly groups?: Readonly<Record<string, readonly string[]>>;
  /** Writes `memberOf` as the memberof overlay would have, since slapadd does not run the overlay. */
  readonly memberOf?: boolean;
}

/** `people` is 10,000 or a multiple of it. */
export function writeDirectory(file: string, people: number, options: DirectoryOptions = {}): void {
  const linked = people - (options.unlinked ?? 0);
  const groups = [
    ...Array.from(
      { length: people / PEOPLE_TO_A_GROUP },
      (_none, index) => [`team${index}`, membersOf(index, people, linked)] as const,
    ),
    ...Object.entries(options.groups ?? {}),
  ];
  const backLinks = new Map<string, string[]>();
  for (const [cn, members] of options.memberOf ? groups : []) {
    for (const dn of members) backLinks.set(dn, [...(backLinks.get(dn) ?? []), `memberOf: ${groupDn(cn)}`]);
  }
  const output = openSync(file, 'w');
  const write = (dn: string, lines: string[]): number =>
    writeSync(output, `dn: ${dn}\n${lines.concat(backLinks.get(dn) ?? []).join('\n')}\n\n`);
  write(BASE, ['objectClass: domain', 'dc: example']);
  write(PEOPLE, ['objectClass: organizationalUnit', 'ou: people']);
  write(GROUPS, ['objectClass: organizationalUnit', 'ou: groups']);
  for (let index = 0; index < people; index++) write(person(index), personRecord(index));
  for (const [cn, members] of groups)
    write(groupDn(cn), ['objectClass: groupOfNames', `cn: ${cn}`, ...members.map((dn) => `member: ${dn}`)]);
  closeSync(output);
}
