/**
 * The model of an LDAP server: a small tree that keeps every revision of every entry. Like a server with refint and
 * memberof, it rewrites links after a change and does not report that.
 */
import { feedAttributeList } from '../../../src/directory/feed-attributes.js';
import type { EntryChange, ServerInfo } from '../../../src/directory/source.js';
import { standardDefinitions } from '../../../src/directory/standard-definitions.js';
import type { Entry } from '../../../src/ldap/entry.js';
import { Subschema } from '../../../src/ldap/subschema.js';
import { VENDORS } from '../../../src/ldap/vendors.js';
import type { Clock } from './clock.js';

export const subschema = new Subschema(standardDefinitions('standard'));
export const BASE = 'dc=model';
export const PEOPLE = `ou=people,${BASE}`;
export const GROUPS = `ou=groups,${BASE}`;
export const TEAM = `ou=team,${PEOPLE}`;
export const CREW = `ou=crew,${PEOPLE}`;
export const person = (uid: string, parent = PEOPLE) => `uid=${uid},${parent}`;
export const group = (cn: string, parent = GROUPS) => `cn=${cn},${parent}`;

/** Entries that never change. They make lists long enough to be patched. All report to the first, and are in `STAFF`. */
const FILLERS = Array.from({ length: 24 }, (_none, index) => person(`f${index}`));
export const BOSS = FILLERS[0]!;
export const STAFF = group('staff');

export function serverInfoOf(nestsMemberOf: boolean): ServerInfo {
  return {
    identity: 'model',
    vendor: {
      ...VENDORS.openldap,
      expandsDynamicGroups: undefined,
      hasDirectMemberOf: nestsMemberOf ? undefined : true,
    },
    subschema,
    baseDns: [subschema.dn(BASE)],
    namingContexts: [BASE],
    controls: [],
    extensions: [],
    saslMechanisms: [],
    tls: false,
    whoAmI: null,
  };
}

export const FEED_ATTRIBUTES = feedAttributeList(serverInfoOf(false), ['sn', 'title', 'manager']);

const CLASSES = { dc: 'domain', ou: 'organizationalUnit', uid: 'inetOrgPerson', cn: 'groupOfNames' };
const LINKS = ['manager', 'member', 'memberOf'] as const;
type Link = (typeof LINKS)[number];

/** An entry as it will be once all links are rewritten, and the link values that are stored until then. */
interface Node {
  dn: string;
  values: { sn?: string; title?: string };
  manager: Node | string | undefined;
  members: Set<Node>;
  stored: Record<Link, string[]>;
}

export interface Revision {
  /** Undefined if there is no entry at this DN. */
  readonly entry: Entry | undefined;
  /**
   * - `reported`: a change names this DN.
   * - `implied`: it came about with a change to another DN, as for a descendant or a link that is rewritten at once.
   * - `rewritten`: the server rewrote a link later.
   */
  readonly cause: 'reported' | 'implied' | 'rewritten';
  /** How many changes had been made, counting its own. */
  readonly changeCount: number;
  readonly at: number;
}

interface Options {
  readonly clock: Clock;
  readonly nestsMemberOf: boolean;
  /** How long the next rewrite takes. Without it, links are rewritten together with the change. */
  readonly rewriteDelay: (() => number) | undefined;
}

const entriesByContent = new Map<string, Entry>();

/** Equal entries are one object, in all schedules. */
function entryOf(dn: string, attributes: Record<string, string | string[] | undefined>): Entry {
  const content = JSON.stringify([dn, attributes]);
  let entry = entriesByContent.get(content);
  if (!entry) {
    const objectClass = CLASSES[dn.slice(0, dn.indexOf('=')) as keyof typeof CLASSES];
    const all = Object.entries({ objectClass, ...attributes });
    entry = subschema.entry(
      subschema.dn(dn),
      all.map(([name, values]) => [name, [values ?? []].flat()] as const),
    );
    if (entriesByContent.size > 50_000) entriesByContent.clear();
    entriesByContent.set(content, entry);
  }
  return entry;
}

const FILLER_ENTRIES = FILLERS.map((dn) =>
  entryOf(dn, {
    sn: 'Filler',
    title: 'Clerk',
    manager: dn === BOSS ? [] : BOSS,
    memberOf: STAFF,
    hasSubordinates: 'FALSE',
  }),
);

export class ModelDirectory {
  /** Every change so far, as a feed would report it. */
  readonly changes: EntryChange[] = [];
  /** By DN, oldest first. */
  readonly history = new Map<string, Revision[]>();
  private nodes: Node[] = [];
  private readonly pendingRewrites = new Map<Node, Set<Link>>();

  constructor(private readonly options: Options) {
    for (const dn of [BASE, PEOPLE, GROUPS, TEAM]) this.create(dn);
    const ann = this.create(person('ann'), { sn: 'Adams', title: 'Pilot' }, BOSS);
    const bob = this.create(person('bob'), { sn: 'Brown', title: 'Clerk' }, ann);
    const cy = this.create(person('cy', TEAM), { sn: 'Clark', title: 'Clerk' }, ann);
    const di = this.create(person('di'), { sn: 'Adler', title: 'Cook' }, cy);
    const red = this.create(group('red'));
    red.members = new Set([ann, cy]);
    this.create(group('blue')).members = new Set([red, bob]);
    this.create(group('green', TEAM)).members = new Set([di]);
    this.create(STAFF).members = new Set([ann]);
    for (const node of this.nodes) for (const link of LINKS) node.stored[link] = this.finalValues(node, link);
    this.commit(() => 'reported');
    for (const entry of FILLER_ENTRIES)
      this.history.set(entry.dn.text, [{ entry, cause: 'reported', changeCount: 0, at: 0 }]);
  }

  get isRewriting(): boolean {
    return this.pendingRewrites.size > 0;
  }

  entryAt(dn: string): Entry | undefined {
    return this.history.get(dn)?.at(-1)?.entry;
  }

  /** The entry as it will be once its links are rewritten. Undefined if no rewrite of it is pending. */
  rewrittenEntryAt(dn: string): Entry | undefined {
    const node = [...this.pendingRewrites.keys()].find((each) => each.dn === dn);
    const links = node && LINKS.map((link) => [link, this.finalValues(node, link)]);
    return links && this.toEntry(node, Object.fromEntries(links));
  }

  entries(): Entry[] {
    return [...this.history.values()].map((all) => all.at(-1)!.entry).filter((entry) => entry !== undefined);
  }

  /** The DNs of the entries that may be changed, by the attribute in their RDN. */
  dnsOf(type: keyof typeof CLASSES): string[] {
    return this.nodes.map(({ dn }) => dn).filter((dn) => dn.startsWith(`${type}=`));
  }

  add(dn: string, values: Node['values'], links: { manager?: string; member?: string } = {}): void {
    const node = this.create(dn, values, links.manager && (this.find(links.manager) ?? links.manager));
    if (links.member) node.members.add(this.find(links.member)!);
    this.report('added', node, ['manager', 'member']);
  }

  modify(dn: string, values: Node['values']): void {
    const node = this.find(dn)!;
    Object.assign(node.values, values);
    this.report('modified', node, []);
  }

  setManager(dn: string, manager: string): void {
    const node = this.find(dn)!;
    node.manager = this.find(manager) ?? manager;
    this.report('modified', node, ['manager']);
  }

  /** Adds the member, or removes it if the group has it. */
  toggleMember(dn: string, memberDn: string): void {
    const [node, member] = [this.find(dn)!, this.find(memberDn)!];
    if (!node.members.delete(member)) node.members.add(member);
    this.report('modified', node, ['member']);
  }

  /** Deletes a leaf. */
  delete(dn: string): void {
    const node = this.find(dn)!;
    this.nodes = this.nodes.filter((each) => each !== node);
    this.pendingRewrites.delete(node);
    for (const each of this.nodes) {
      each.members.delete(node);
      if (each.manager === node) each.manager = undefined;
    }
    this.report('deleted', node, []);
  }

  /** Renames or moves an entry, with its subtree. */
  move(from: string, to: string): void {
    const node = this.find(from)!;
    for (const each of this.nodes)
      if (each === node || each.dn.endsWith(`,${from}`)) each.dn = each.dn.slice(0, -from.length) + to;
    this.report('moved', node, [], from);
  }

  finishRewrites(): void {
    for (const [node, links] of this.pendingRewrites) for (const link of links) this.rewrite(node, link);
  }

  private create(dn: string, values: Node['values'] = {}, manager?: Node | string): Node {
    const stored = { manager: [], member: [], memberOf: [] };
    this.nodes.push({ dn, values, manager, members: new Set(), stored });
    return this.nodes.at(-1)!;
  }

  private find(dn: string): Node | undefined {
    return this.nodes.find((node) => node.dn === dn);
  }

  private finalValues(node: Node, link: Link): string[] {
    const { manager, members, dn } = node;
    if (link === 'manager') return manager ? [typeof manager === 'string' ? manager : manager.dn] : [];
    if (link === 'member') return [...[...members].map((each) => each.dn), ...(dn === STAFF ? FILLERS : [])];
    const groups = new Set(this.nodes.filter((each) => each.members.has(node)));
    for (const inner of this.options.nestsMemberOf ? groups : [])
      for (const outer of this.nodes) if (outer.members.has(inner)) groups.add(outer);
    return [...groups].map((each) => each.dn).sort();
  }

  /** `written` are the links that the change itself sets. */
  private report(kind: EntryChange['kind'], changed: Node, written: Link[], previousDn?: string): void {
    const { clock, rewriteDelay } = this.options;
    for (const node of this.nodes) {
      for (const link of LINKS) {
        const values = this.finalValues(node, link);
        const pending = this.pendingRewrites.get(node) ?? new Set();
        if (!rewriteDelay || (node === changed && written.includes(link))) {
          node.stored[link] = values;
        } else if (values.join() !== node.stored[link].join() && !pending.has(link)) {
          this.pendingRewrites.set(node, pending.add(link));
          clock.after(rewriteDelay(), () => this.rewrite(node, link));
        }
      }
    }
    const index = this.changes.length++;
    this.commit((dn) => (dn === changed.dn || dn === previousDn ? 'reported' : 'implied'));
    this.changes[index] = {
      kind,
      dn: subschema.dn(changed.dn),
      previousDn: previousDn === undefined ? undefined : subschema.dn(previousDn),
      entry: this.entryAt(changed.dn)?.only((key) => !key.startsWith('member')),
    };
  }

  private rewrite(node: Node, link: Link): void {
    const pending = this.pendingRewrites.get(node);
    if (!pending?.delete(link)) return;
    if (pending.size === 0) this.pendingRewrites.delete(node);
    node.stored[link] = this.finalValues(node, link);
    this.commit(() => 'rewritten', [node]);
  }

  private toEntry({ dn, values }: Node, links: Node['stored']): Entry {
    const suffix = `,${dn}`;
    const hasChildren = dn === PEOPLE || this.nodes.some((each) => each.dn.endsWith(suffix));
    return entryOf(dn, { ...values, ...links, hasSubordinates: hasChildren ? 'TRUE' : 'FALSE' });
  }

  /** Adds a revision for each DN whose entry is not what it was. With `only`, no other entry has changed. */
  private commit(causeOf: (dn: string) => Revision['cause'], only?: Node[]): void {
    const revise = (dn: string, entry: Entry | undefined): void => {
      if (entry === this.entryAt(dn)) return;
      const changeCount = this.changes.length;
      const revisions = this.history.get(dn) ?? [
        { entry: undefined, cause: 'reported', changeCount: 0, at: 0 },
      ];
      revisions.push({ entry, cause: causeOf(dn), changeCount, at: this.options.clock.now });
      this.history.set(dn, revisions);
    };
    for (const node of only ?? this.nodes) revise(node.dn, this.toEntry(node, node.stored));
    for (const dn of only ? [] : this.history.keys())
      if (!FILLERS.includes(dn) && !this.find(dn)) revise(dn, undefined);
  }
}
