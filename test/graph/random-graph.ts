/** A seeded directory with every kind of link, and a plain reference for questions about it. */
import { Random } from '../support/sample/random.js';
import { BASE } from '../support/sample.js';
import { at, record, ROOT, times } from './support.js';

export const SCHEMA = { memberAttributes: ['roleOccupant'], memberOfAttributes: ['seeAlso'] };
export const CITIES = ['Lima', 'LIMA', 'Oslo', 'Osaka', 'Porto'];
const KINDS = [
  'member',
  'member',
  'member',
  'uniqueMember',
  'memberUid',
  'memberURL',
  'roleOccupant',
] as const;

/** Links hold names, some of which no entry has. */
export interface Node {
  readonly name: string;
  readonly type: 'Person' | 'Group';
  l: string[];
  manager: string[];
  readonly seeAlso: string[];
  readonly gid?: number;
  readonly kind?: (typeof KINDS)[number];
  listed: string[];
}
type Test = (node: Node) => boolean;
export type Question = [where: object, test: Test];

const rdnOf = (name: string) => `${name.startsWith('p') ? 'uid' : 'cn'}=${name}`;
export const dnOf = (name: string) => at(rdnOf(name));

export class RandomGraph {
  readonly random: Random;
  readonly nodes = new Map<string, Node>();

  /** By default there are enough of both types that some conditions are selective and some are not. */
  constructor(seed: number, { people = 140, groups = 110, maxMembers = 4 } = {}) {
    const random = (this.random = new Random(`graph ${seed}`));
    const some = <T>(most: number, make: () => T) => [...new Set(times(random.below(most + 1), make))];
    const name = (prefix: string, count: number) => prefix + String(random.below(count + 5)).padStart(3, '0');
    const [anyPerson, anyGroup] = [() => name('p', people), () => name('g', groups)];
    for (let n = 0; n < people + groups; n++) {
      const isPerson = n < people;
      const kind = isPerson ? undefined : random.pick(KINDS);
      const anyMember = () => (kind === 'memberUid' || random.below(2) === 0 ? anyPerson() : anyGroup());
      const node: Node = {
        name: isPerson ? `p${String(n).padStart(3, '0')}` : `g${String(n - people).padStart(3, '0')}`,
        type: isPerson ? 'Person' : 'Group',
        l: isPerson ? some(2, () => random.pick(CITIES.slice(n % 2, n % 2 ? 5 : 1).concat('Oslo'))) : [],
        manager: isPerson ? some(2, () => (random.below(20) === 0 ? anyGroup() : anyPerson())) : [],
        seeAlso: isPerson && random.below(6) === 0 ? some(2, anyMember) : [],
        gid: isPerson || kind === 'memberUid' ? random.below(60) : undefined,
        kind,
        listed: isPerson ? [] : some(maxMembers, anyMember),
      };
      this.nodes.set(node.name, node);
    }
  }

  get ldif(): string {
    const recordOf = ({ name, l, manager, seeAlso, gid, kind, listed }: Node) => {
      const gidNumber = String(gid);
      const fields = {
        person: {
          objectClass: ['inetOrgPerson', 'posixAccount'],
          ...{ cn: name, sn: name, l, uidNumber: '1', gidNumber, homeDirectory: '/' },
          manager: manager.map((each) => dnOf(each).toUpperCase()),
          seeAlso: seeAlso.map(dnOf),
        },
        member: { objectClass: 'groupOfNames', member: ['', ...listed.map(dnOf)] },
        uniqueMember: {
          objectClass: 'groupOfUniqueNames',
          uniqueMember: [dnOf('gone'), ...listed.map((each, n) => dnOf(each) + (n === 0 ? "#'01'B" : ''))],
        },
        memberUid: { objectClass: 'posixGroup', gidNumber, memberUid: listed },
        memberURL: {
          objectClass: 'groupOfURLs',
          memberURL: listed.map((cn) => `ldap:///${BASE}??one?(cn=${cn})`),
        },
        roleOccupant: { objectClass: 'organizationalRole', roleOccupant: listed.map(dnOf) },
      };
      return record(rdnOf(name), fields[kind ?? 'person']);
    };
    return ROOT + [...this.nodes.values()].map(recordOf).join('');
  }

  all(type?: Node['type']): Node[] {
    return [...this.nodes.values()].filter((node) => node.type === (type ?? node.type));
  }

  /** The attributes by which the group directly holds the node. */
  via(group: Node, node: Node): string[] {
    return [
      ...(group.listed.includes(node.name) ? [group.kind!] : []),
      ...(node.type === 'Person' && group.gid === node.gid ? ['gidNumber'] : []),
      ...(node.seeAlso.includes(group.name) ? ['seeAlso'] : []),
    ];
  }

  /** Makes the four relations, for the graph as it is now. */
  relations() {
    const relation = (from: Node[], to: Node[], isLinked: (a: Node, b: Node) => boolean) => {
      const direct = new Map(from.map((a) => [a, to.filter((b) => isLinked(a, b))]));
      return (start: Node, nested: boolean): Node[] => {
        if (!nested) return direct.get(start) ?? [];
        const reached = new Set([start]);
        for (const node of reached) for (const next of direct.get(node) ?? []) reached.add(next);
        return [...reached].slice(1);
      };
    };
    const [people, groups, all] = [this.all('Person'), this.all('Group'), this.all()];
    return {
      managers: relation(people, people, (a, b) => a.manager.includes(b.name)),
      reports: relation(people, people, (a, b) => b.manager.includes(a.name)),
      members: relation(groups, all, (a, b) => this.via(a, b).length > 0),
      groups: relation(all, groups, (a, b) => this.via(b, a).length > 0),
    };
  }

  /** A random `where`, and what it means. */
  question(
    type: Node['type'] | 'Entry',
    depth: number,
    links: ReturnType<RandomGraph['relations']>,
  ): Question {
    const { random } = this;
    const inner = (of: typeof type) => this.question(of, depth - 1, links);
    const nested = random.below(2) === 0;
    const prefix = random
      .pick(this.all(type === 'Entry' ? undefined : type))
      .name.slice(0, 1 + random.below(4));
    const city = random.pick(CITIES).toLowerCase();
    const named = times(2, () => random.pick(this.all('Group')));
    const counted = (
      field: string,
      of: typeof type,
      linked: (node: Node, nested: boolean) => Node[],
    ): Question => {
      const [where, test] = inner(of);
      const n = random.below(4);
      const [count, accepts] = random.pick<[object | undefined, (count: number) => boolean]>([
        [undefined, (count) => count > 0],
        [undefined, (count) => count > 0],
        [{ eq: n }, (count) => count === n],
        [{ gte: n }, (count) => count >= n],
        [{ gt: n, lte: n + 5 }, (count) => count > n && count <= n + 5],
        [{ lt: n }, (count) => count < n],
        [{ in: [0, n] }, (count) => count === 0 || count === n],
      ]);
      const matches = (node: Node) => (of === 'Entry' || node.type === of) && test(node);
      return [
        { [field]: { where, count, nested } },
        once((node) => accepts(linked(node, nested).filter(matches).length)),
      ];
    };
    const target = (field: 'manager' | 'seeAlso' | 'member', names: (node: Node) => string[]): Question => {
      const operator = random.pick(['where', 'person']);
      const [where, test] = inner(operator === 'person' ? 'Person' : 'Entry');
      const matches = (node?: Node) =>
        !!node && (node.type === 'Person' || (field !== 'manager' && operator === 'where')) && test(node);
      return [
        { [field]: { [operator]: where } },
        once((node) => names(node).some((name) => matches(this.nodes.get(name)))),
      ];
    };
    const junction = (operator: 'and' | 'or'): Question => {
      const parts = [inner(type), inner(type)];
      const method = operator === 'and' ? 'every' : 'some';
      return [
        { [operator]: parts.map(([where]) => where) },
        (node) => parts[method](([, test]) => test(node)),
      ];
    };
    const leaves: (() => Question)[] = [
      () => [{}, () => true],
      () => [{ cn: { startsWith: prefix } }, ({ name }) => name.startsWith(prefix)],
      () => [{ cn: { startsWith: prefix } }, ({ name }) => name.startsWith(prefix)],
      () => [{ not: { l: { eq: city } } }, ({ l }) => !l.some((each) => each.toLowerCase() === city)],
      () => [
        { memberOf: { in: named.map(({ name }) => dnOf(name)), nested } },
        (node) => links.groups(node, nested).some((group) => named.includes(group)),
      ],
    ];
    const ofPeople: (() => Question)[] = [
      () => counted('reports', 'Person', links.reports),
      () => counted('managers', 'Person', links.managers),
    ];
    const ofGroups: (() => Question)[] = [
      () => counted('members', 'Entry', links.members),
      () => counted('people', 'Person', links.members),
    ];
    const branches: (() => Question)[] = [
      () => junction('and'),
      () => junction('or'),
      () => {
        const [where, test] = inner(type);
        return [{ not: where }, (node) => !test(node)];
      },
      () => {
        const [where, test] = inner('Group');
        return [{ memberOf: { where, nested } }, once((node) => links.groups(node, nested).some(test))];
      },
      ...(type === 'Group'
        ? []
        : [() => target('manager', (node) => node.manager), () => target('seeAlso', (node) => node.seeAlso)]),
      ...(type === 'Person'
        ? []
        : [() => target('member', ({ kind, listed }) => (/ember$/.test(kind ?? '') ? listed : []))]),
      ...{ Entry: [], Person: [...ofPeople, ...ofPeople], Group: [...ofGroups, ...ofGroups] }[type],
    ];
    return random.pick(depth > 0 ? branches : leaves)();
  }
}

function once(test: Test): Test {
  const results = new Map<Node, boolean>();
  return (node) => results.get(node) ?? results.set(node, test(node)).get(node)!;
}
