import { hasServer } from '../config/addresses.js';
import type { Settings } from '../config/settings.js';
import type { ValueLookup } from '../directory/directory.js';
import { valueLookup } from '../directory/value-lookup.js';
import type { ServerInfo } from '../directory/source.js';
import { versionAttributeOf } from '../directory/writer.js';
import type { Dn } from '../ldap/dn.js';
import { IMPLICIT_MEMBERSHIP_ATTRIBUTES, memberAttributeNames } from '../ldap/membership-attributes.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';
import { usernameAttributes } from './accounts.js';
import { ADDED_NAMES, AddedNames } from './added-names.js';
import { Classes, type ClassType, type ClassesInUse } from './classes.js';
import { CREATED_AT, ID_ATTRIBUTES, MODIFIED_AT, TEXT_ATTRIBUTES } from './conventions.js';
import { type DisabledAccounts, disabledAccounts } from './disabled-accounts.js';
import { type Field, type Fields, makeFields } from './fields.js';
import { findLinks, type Link } from './links.js';
import { listedAttributes } from './listed-attributes.js';
import { type SignInModel, signInModel } from './sign-in.js';
import { AttributeLists } from './attribute-lists.js';
import { AttributeCatalog } from './attribute-catalog.js';

/** What the membership kinds read from every entry. The member lists are large, and are read separately. */
const MEMBERSHIP_ATTRIBUTES = [...memberAttributeNames('url'), ...IMPLICIT_MEMBERSHIP_ATTRIBUTES];

interface ModelInputs {
  readonly serverInfo: ServerInfo;
  readonly classesInUse: ClassesInUse;
  readonly settings: Settings;
  /** The attributes that the access layers need on every entry, to evaluate their rules. */
  readonly requiredAttributes: readonly AttributeType[];
}

/** The directory as the API shows it: types, fields and links, worked out once from the subschema. */
export class Model {
  readonly serverInfo: ServerInfo;
  readonly subschema: Subschema;
  readonly baseDns: readonly Dn[];
  readonly catalog: AttributeCatalog;
  readonly addedNames: AddedNames;
  readonly classes: Classes;
  readonly links: ReadonlyMap<AttributeType, Link>;
  readonly fields: Fields;
  readonly attributeLists: AttributeLists;
  readonly disabled: DisabledAccounts;
  readonly signIn: SignInModel;
  /** For each of these fields, the first listed attribute that an entry has gives the value. */
  readonly attributesFor: Readonly<
    Record<'id' | 'username' | 'createdAt' | 'modifiedAt' | 'version', readonly AttributeType[]>
  >;
  /** The `memberOf` attribute, where its stored values can disagree with the groups. */
  readonly storedMemberOf: AttributeType | undefined;
  /** `schema.memberAttributes` and `schema.memberOfAttributes`, hidden or not. */
  readonly siteMembership: Readonly<
    Record<'memberAttributes' | 'memberOfAttributes', readonly AttributeType[]>
  >;
  readonly textAttributes: readonly AttributeType[];
  private readonly lookups = new Map<AttributeType, Map<string, ValueLookup>>();

  constructor({ serverInfo, classesInUse, settings, requiredAttributes }: ModelInputs) {
    const { subschema, vendor } = serverInfo;
    const catalog = new AttributeCatalog(subschema, settings.hide);
    const computed = new Set(catalog.attributes(vendor.computedAttributes));
    const stored = (names: readonly string[]): AttributeType[] =>
      catalog.attributes(names).filter((type) => !computed.has(type));
    const listed = listedAttributes(settings.schema, catalog, computed);
    const usernames = usernameAttributes(catalog, classesInUse);

    this.serverInfo = serverInfo;
    this.subschema = subschema;
    this.baseDns = serverInfo.baseDns;
    this.catalog = catalog;
    this.disabled = disabledAccounts(subschema, settings.schema.disabledFilter);
    this.signIn = signInModel(serverInfo, settings);
    // An LDIF dump may be partial or edited, so its `memberOf` can disagree with the groups whatever the vendor.
    const isDerived = vendor.derivesMemberOf && hasServer(settings.ldap);
    this.storedMemberOf = isDerived ? undefined : catalog.attribute('memberOf');
    this.addedNames = new AddedNames(ADDED_NAMES);
    this.classes = new Classes(catalog, classesInUse, settings.schema, this.addedNames);
    this.links = findLinks({
      catalog,
      configured: settings.schema.links,
      classes: this.classes,
      usernames,
    });
    this.fields = makeFields({
      catalog,
      links: this.links,
      single: listed.single,
      personFields: listed.personFields,
      text: listed.text,
      computed,
      addedNames: this.addedNames,
    });
    this.attributesFor = {
      id: stored([vendor.idAttribute, ...ID_ATTRIBUTES]),
      username: usernames,
      createdAt: stored(CREATED_AT),
      modifiedAt: stored(MODIFIED_AT),
      version: stored([versionAttributeOf(serverInfo)?.name ?? []].flat()),
    };
    this.textAttributes = settings.schema.textAttributes
      ? listed.textAttributes.filter((type) => !catalog.hidden.has(type))
      : [...stored(TEXT_ATTRIBUTES), ...usernames];
    this.siteMembership = {
      memberAttributes: [...new Set(listed.memberAttributes)],
      memberOfAttributes: [...new Set(listed.memberOfAttributes)],
    };
    this.attributeLists = new AttributeLists({
      catalog,
      computed,
      // A base-only attribute costs a base search for every entry, so it is read only when a query asks for it.
      exposed: this.fieldsUnder('Entry')
        .flatMap((field) => field.attribute ?? [])
        .filter(({ key }) => !serverInfo.baseOnlyAttributes?.includes(key)),
      needed: [
        ...Object.values(this.attributesFor).flat(),
        ...this.textAttributes,
        ...stored(MEMBERSHIP_ATTRIBUTES),
        // The change feed reads the main attribute list, so the cache follows these as it does any other link.
        ...stored([...settings.schema.memberAttributes, ...settings.schema.memberOfAttributes]),
        // `hide.disabled` needs the markers even if `hide.attributes` hides them.
        ...this.disabled.attributes.filter((type) => settings.hide.disabled || !catalog.hidden.has(type)),
        ...this.signIn.attributes.filter((type) => !catalog.hidden.has(type)),
        ...requiredAttributes,
      ],
    });
  }

  /** The fields for a class's own attributes. */
  fieldsOf(type: ClassType): Field[] {
    return [...type.attributes].flatMap((attribute) => this.fields.byAttribute.get(attribute) ?? []);
  }

  /** Every field that some entry of an interface may have. */
  fieldsUnder(name: 'Entry' | 'Person' | 'Group'): Field[] {
    const { ofInterface } = this.fields;
    const shared =
      name === 'Entry' ? Object.values(ofInterface).flat() : [...ofInterface.Entry, ...ofInterface[name]];
    const types = this.classes.types.filter((type) => name === 'Entry' || type.implements === name);
    return [...new Set([...shared, ...types.flatMap((type) => this.fieldsOf(type))])];
  }

  /** The shared `ValueLookup` that finds entries of this type by a value of this attribute. */
  valueLookup(attribute: AttributeType, typeName: string): ValueLookup {
    let byType = this.lookups.get(attribute);
    if (!byType) this.lookups.set(attribute, (byType = new Map<string, ValueLookup>()));
    let lookup = byType.get(typeName);
    if (!lookup) {
      lookup = valueLookup(attribute.name, this.classes.filterFor(typeName), this.attributeLists.main);
      byType.set(typeName, lookup);
    }
    return lookup;
  }
}
