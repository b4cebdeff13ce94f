/**
 * The built-in names that were added after the first release. Each gives way to a site or an extension that already
 * has it. See docs/internals/names.md.
 */

/**
 * Add every new built-in type, as `ValueCount`, and every new field or enum value of an existing type, as
 * `Entry.groups`. List a field under the interface that declares it. `*` stands for any part of a type's name, as in
 * `*Connection.countBy`.
 */
export const ADDED_NAMES: readonly string[] = [
  'ChangePage',
  'EntryChange.at',
  'EntryChange.cursor',
  'EntryChange.entryId',
  'MembershipChange',
  'MembershipChangeKind',
  'Query.changes',
  'Subscription.membershipChanged',
  'Person.signIn',
  'PersonWhere.signIn',
  'SignInStatus',
  'SignInBlock',
  'SignInCondition',
  'Entry.writableFields',
  'NewPersonInput',
  'PasswordCheck',
  'Mutation.createPerson',
  'Mutation.disablePerson',
  'Mutation.enablePerson',
  'Mutation.unlockPerson',
  'Mutation.setAccountExpiry',
  'Mutation.verifyPassword',
  'CheckVariable',
  'Query.check',
  '*Connection.countBy',
  'ValueCount',
  'Entry.groups',
  'Entry.inGroups',
  'Entry.membershipPaths',
  'MembershipPath',
  'MembershipStep',
  'Query.nodes',
  'PeopleCondition',
  'EntriesCondition',
  'DNCondition.where',
  'DNCondition.person',
  'MemberOfCondition.in',
  'MemberOfCondition.where',
  'PersonWhere.reports',
  'PersonWhere.managers',
  'GroupWhere.members',
  'GroupWhere.people',
  'ConnectionSecurity',
  'ServerCertificate',
  'Directory.connection',
  'Directory.features',
  'Directory.ldapVersions',
  'Directory.vendorVersion',
];

/** Sets a site's name apart from an added one while the schema is declared. No caller sees it. */
const SITE_MARKER = '__site__';

export function withSiteMarker(name: string): string {
  return name + SITE_MARKER;
}

export function withoutSiteMarker(text: string): string {
  return text.replaceAll(SITE_MARKER, '');
}

export function hasSiteMarker(name: string): boolean {
  return name.includes(SITE_MARKER);
}

export class AddedNames {
  private readonly patterns: readonly RegExp[];
  private readonly members: ReadonlySet<string>;

  constructor(coordinates: readonly string[]) {
    this.patterns = coordinates.map(
      (coordinate) => new RegExp(`^${coordinate.replace('.', '\\.').replaceAll('*', '\\w*')}$`),
    );
    this.members = new Set(coordinates.flatMap((coordinate) => coordinate.split('.').slice(1)));
  }

  /** Whether a type, or a `Type.member`, is an added one. */
  has(coordinate: string): boolean {
    const [, member] = coordinate.split('.');
    if (member !== undefined && !this.members.has(member)) return false;
    return this.patterns.some((pattern) => pattern.test(coordinate));
  }

  /** Whether some type has an added member of this name. */
  hasMember(name: string): boolean {
    return this.members.has(name);
  }

  /** The name under which to declare a site's field: marked, if an added member has it too. */
  declaredFieldName(name: string): string {
    return this.hasMember(name) ? withSiteMarker(name) : name;
  }
}
