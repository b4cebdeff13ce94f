/** Which object classes become GraphQL types, and which type an entry has. */

import type { Settings } from '../config/settings.js';
import { Entry, type Value } from '../ldap/entry.js';
import { and, ALWAYS, equal, type Filter, not, or } from '../ldap/filter.js';
import type { AttributeType, ObjectClass, Subschema } from '../ldap/subschema.js';
import { type AddedNames, withoutSiteMarker, withSiteMarker } from './added-names.js';
import { COMMON_CLASSES, GROUP_CLASSES, COMPUTER_CLASS, PERSON_CLASSES } from './conventions.js';
import { describeClass } from './descriptions.js';
import { siteGroupClasses } from './group-classes.js';
import { type ClassNames, coordinatesOf, nameClasses } from './names.js';
import type { AttributeCatalog } from './attribute-catalog.js';

/** PERF: the type that a model last resolved an entry to. Saves 24% on a warm group of 200. */
const lastResolvedType = Entry.memo<ResolvedType>();

/** The classes in use under the base DNs: each structural class, with the auxiliary classes seen on its entries. */
export type ClassesInUse = Readonly<Record<string, readonly string[]>>;

export interface ClassType extends ClassNames {
  readonly objectClass: ObjectClass;
  readonly implements: 'Entry' | 'Person' | 'Group';
  readonly attributes: ReadonlySet<AttributeType>;
  readonly description: string;
}

/** The GraphQL types of an entry. Entries with the same object classes share one of these. */
interface ResolvedType {
  /** The `Classes` that resolved it. A cached entry may be used with more than one model. */
  readonly resolvedBy: Classes;
  /** The entry's type in a field of type `Entry`. */
  readonly type: string;
  /** The entry's type in a field of type `Person`. Undefined if it is not a person. */
  readonly person: string | undefined;
  /** Every type and interface that the entry belongs to. */
  readonly is: ReadonlySet<string>;
  /** Its `__typename` in a field of each interface: the public name of the first of its types that is not omitted. */
  readonly typename: { readonly Entry: string; readonly Person?: string; readonly Group?: string };
}

const MAX_MEMOIZED_TYPES = 5000;

export class Classes {
  /** In order of precedence: an entry has the first of these types whose class it has. */
  readonly types: readonly ClassType[];
  /** The added names, such as `ValueCount` or `Query.changes`, that a class of this site has and keeps. */
  readonly contestedCoordinates: ReadonlySet<string>;
  private readonly subschema: Subschema;
  private readonly computer: ObjectClass | undefined;
  private readonly byClassList = new Map<string, ResolvedType>();

  constructor(
    catalog: AttributeCatalog,
    classesInUse: ClassesInUse,
    private readonly settings: Settings['schema'],
    addedNames: AddedNames,
  ) {
    this.subschema = catalog.subschema;
    this.computer = this.subschema.objectClass(COMPUTER_CLASS);
    const classNames = nameClasses(this.subschema.objectClasses);
    const contested = (names: ClassNames): string[] =>
      coordinatesOf(names).filter((coordinate) => addedNames.has(coordinate));
    this.types = exposedTypes(catalog, classesInUse, settings, classNames)
      .sort(byPrecedence)
      .map((type) => (contested(type).length > 0 ? withMarkedNames(type) : type));
    const unchanged = [...classNames.values()].filter(
      ({ name }) => this.publicName(name) === name && !this.isOmitted(name),
    );
    this.contestedCoordinates = new Set(unchanged.flatMap(contested));
  }

  /** What callers know a class's type or an interface as. */
  publicName(typeName: string): string {
    const name = withoutSiteMarker(typeName);
    return (Object.hasOwn(this.settings.rename, name) ? this.settings.rename[name] : undefined) ?? name;
  }

  private isOmitted(typeName: string): boolean {
    return this.settings.omit.includes(withoutSiteMarker(typeName));
  }

  resolveType(entry: Entry): ResolvedType {
    const last = lastResolvedType.get(entry);
    if (last?.resolvedBy === this) return last;
    const resolved = this.resolveMemoized(entry);
    lastResolvedType.set(entry, resolved);
    return resolved;
  }

  is(entry: Entry, typeName: string): boolean {
    // PERF: most links and lists ask about `Person` for each entry, so that case skips the set look-up.
    if (typeName === 'Person') return this.resolveType(entry).person !== undefined;
    return typeName === 'Entry' || this.resolveType(entry).is.has(typeName);
  }

  /** A filter that matches the entries of a type or interface. */
  filterFor(typeName: string): Filter {
    if (typeName === 'Entry') return ALWAYS;
    const types = this.types.filter((type) => type.name === typeName || type.implements === typeName);
    const roots = types.filter(
      (type) => !types.some((other) => other !== type && type.objectClass.lineage.has(other.objectClass)),
    );
    const anyOf = or(roots.map((type) => this.filterOfClass(type)));
    const isPeople = types.some((type) => type.implements === 'Person');
    return isPeople && this.computer ? and([anyOf, not(equal('objectClass', this.computer.name))]) : anyOf;
  }

  /** 389 DS keeps roles in subentries, which it returns only if the filter names that class. */
  private filterOfClass({ objectClass, implements: interfaceName }: ClassType): Filter {
    const filter = equal('objectClass', objectClass.name);
    const subentry = interfaceName === 'Group' ? this.subschema.objectClass('ldapSubEntry') : undefined;
    return subentry && objectClass.lineage.has(subentry)
      ? and([equal('objectClass', subentry.name), filter])
      : filter;
  }

  private resolveMemoized(entry: Entry): ResolvedType {
    const key = entry.joined('objectclass');
    let resolvedType = this.byClassList.get(key);
    if (!resolvedType) {
      const names = entry.values('objectclass');
      resolvedType = this.resolveClasses(names);
      if (this.byClassList.size < MAX_MEMOIZED_TYPES) this.byClassList.set(key, resolvedType);
    }
    return resolvedType;
  }

  private resolveClasses(names: readonly Value[]): ResolvedType {
    const entryClasses = new Set(
      names.flatMap((name) => [...(this.subschema.objectClass(name.toString())?.lineage ?? [])]),
    );
    const isComputer = this.computer !== undefined && entryClasses.has(this.computer);
    const types = this.types.filter(
      (type) => entryClasses.has(type.objectClass) && !(isComputer && type.implements === 'Person'),
    );
    const typenameAs = (interfaceName?: ClassType['implements']): string | undefined => {
      const type = types.find(
        (each) => each.implements === (interfaceName ?? each.implements) && !this.isOmitted(each.name),
      );
      return type && this.publicName(type.name);
    };
    return {
      resolvedBy: this,
      type: types[0]?.name ?? 'GenericEntry',
      person: types.find((type) => type.implements === 'Person')?.name,
      is: new Set(types.flatMap((type) => [type.name, type.implements])),
      typename: {
        Entry: typenameAs() ?? this.publicName('GenericEntry'),
        Person: typenameAs('Person'),
        Group: typenameAs('Group'),
      },
    };
  }
}

function withMarkedNames(type: ClassType): ClassType {
  const { name, lookup, list } = type;
  return { ...type, name: withSiteMarker(name), lookup: withSiteMarker(lookup), list: withSiteMarker(list) };
}

function exposedTypes(
  catalog: AttributeCatalog,
  classesInUse: ClassesInUse,
  settings: Settings['schema'],
  classNames: ReadonlyMap<ObjectClass, ClassNames>,
): ClassType[] {
  const included = settings.include.map((name) => catalog.classInSetting(name, 'schema.include'));
  const excluded = new Set(settings.exclude.map((name) => catalog.classInSetting(name, 'schema.exclude')));
  const siteGroups = siteGroupClasses(catalog, settings);
  const exposed = new Set([
    ...catalog.classes([...COMMON_CLASSES, ...Object.keys(classesInUse)]),
    ...included,
    ...siteGroups,
  ]);
  const interfaceOf = (objectClass: ObjectClass): ClassType['implements'] => {
    const descendsFrom = (names: readonly string[]): boolean =>
      catalog.classes(names).some((root) => objectClass.lineage.has(root));
    if (descendsFrom(PERSON_CLASSES) && !descendsFrom([COMPUTER_CLASS])) return 'Person';
    return descendsFrom([...GROUP_CLASSES, ...siteGroups.map(({ name }) => name)]) ? 'Group' : 'Entry';
  };

  /** The other classes whose attributes an entry of this type may have. */
  const companionsOf = (objectClass: ObjectClass): ObjectClass[] =>
    Object.entries(classesInUse).flatMap(([name, auxiliaryNames]) => {
      const structural = catalog.subschema.objectClass(name);
      if (!structural) return [];
      const auxiliaries = catalog.classes(auxiliaryNames);
      if (objectClass.lineage.has(structural)) return auxiliaries;
      // An `account` that is also a `posixAccount` gets the type `PosixAccount`, which needs the fields of both.
      const usesAuxiliaryType = auxiliaries.includes(objectClass) && interfaceOf(structural) === 'Entry';
      return usesAuxiliaryType ? [structural, ...auxiliaries] : [];
    });

  return [...classNames]
    .filter(([objectClass]) => exposed.has(objectClass) && !excluded.has(objectClass))
    .map(([objectClass, names]) => {
      const companions = [...objectClass.auxiliaries, ...companionsOf(objectClass)];
      const classes = [objectClass, ...companions.filter((each) => !excluded.has(each))];
      return {
        ...names,
        objectClass,
        implements: interfaceOf(objectClass),
        attributes: new Set(classes.flatMap((each) => [...each.must, ...each.may])),
        description: describeClass(objectClass),
      };
    });
}

function byPrecedence(a: ClassType, b: ClassType): number {
  const rank = ({ implements: interfaceName, objectClass }: ClassType): number =>
    ['Person', 'Group', 'Entry'].indexOf(interfaceName) * 2 + (objectClass.kind === 'structural' ? 0 : 1);
  return (
    rank(a) - rank(b) || b.objectClass.lineage.size - a.objectClass.lineage.size || (a.name < b.name ? -1 : 1)
  );
}
