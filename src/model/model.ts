import type { Settings } from '../config/settings.js';
import type { Holding } from '../directory/directory.js';
import { holding } from '../directory/holding.js';
import type { Description } from '../directory/source.js';
import { versionAttributeOf } from '../directory/writer.js';
import type { Dn } from '../ldap/dn.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';
import { usernameAttributes } from './accounts.js';
import { Classes, type ClassType, type ClassUse } from './classes.js';
import { CREATED_AT, ID_ATTRIBUTES, MODIFIED_AT, TEXT_ATTRIBUTES } from './conventions.js';
import { type DisabledAccounts, disabledAccounts } from './disabled-accounts.js';
import { type Field, type Fields, makeFields } from './fields.js';
import { findLinks, type Link } from './links.js';
import { listedAttributes } from './listed-attributes.js';
import { Selections } from './selections.js';
import { Vocabulary } from './vocabulary.js';

/** What membership reads from every entry. The member lists travel apart. */
const MEMBERSHIP_ATTRIBUTES = ['memberURL', 'primaryGroupID', 'objectSid'];

interface ModelInputs {
  readonly description: Description;
  readonly use: ClassUse;
  readonly settings: Settings;
  /** Attributes that the guard needs on every entry, to judge it by. */
  readonly judgedBy: readonly AttributeType[];
}

/** The directory as the API shows it: types, fields and links, worked out once from the subschema. */
export class Model {
  readonly description: Description;
  readonly subschema: Subschema;
  readonly baseDns: readonly Dn[];
  readonly vocabulary: Vocabulary;
  readonly classes: Classes;
  readonly links: ReadonlyMap<AttributeType, Link>;
  readonly fields: Fields;
  readonly selections: Selections;
  readonly disabled: DisabledAccounts;
  /** For each of these, the first attribute that an entry holds gives the value. */
  readonly attributesFor: Readonly<
    Record<'id' | 'username' | 'createdAt' | 'modifiedAt' | 'version', readonly AttributeType[]>
  >;
  /** The `memberOf` attribute, where its stored values can disagree with the groups. */
  readonly storedMemberOf: AttributeType | undefined;
  readonly textAttributes: readonly AttributeType[];
  private readonly holdings = new Map<AttributeType, Map<string, Holding>>();

  constructor({ description, use, settings, judgedBy }: ModelInputs) {
    const { subschema, vendor } = description;
    const vocabulary = new Vocabulary(subschema, settings.hide);
    const computed = new Set(vocabulary.attributes(vendor.computedAttributes));
    const stored = (names: readonly string[]): AttributeType[] =>
      vocabulary.attributes(names).filter((type) => !computed.has(type));
    const listed = listedAttributes(settings.schema, vocabulary, computed);
    const usernames = usernameAttributes(vocabulary, use);

    this.description = description;
    this.subschema = subschema;
    this.baseDns = description.baseDns;
    this.vocabulary = vocabulary;
    this.disabled = disabledAccounts(subschema, settings.schema.disabledFilter);
    // A dump of any server may be partial or edited.
    const isDerived = vendor.derivesMemberOf && settings.ldap.url.length > 0;
    this.storedMemberOf = isDerived ? undefined : vocabulary.attribute('memberOf');
    this.classes = new Classes(vocabulary, use, settings.schema);
    this.links = findLinks({
      vocabulary,
      configured: settings.schema.links,
      types: this.classes.types,
      usernames,
    });
    this.fields = makeFields({
      vocabulary,
      links: this.links,
      single: listed.single,
      personFields: listed.personFields,
      computed,
    });
    this.attributesFor = {
      id: stored([vendor.idAttribute, ...ID_ATTRIBUTES]),
      username: usernames,
      createdAt: stored(CREATED_AT),
      modifiedAt: stored(MODIFIED_AT),
      version: stored([versionAttributeOf(description)?.name ?? []].flat()),
    };
    this.textAttributes = settings.schema.textAttributes
      ? listed.textAttributes.filter((type) => !vocabulary.hidden.has(type))
      : [...stored(TEXT_ATTRIBUTES), ...usernames];
    this.selections = new Selections({
      vocabulary,
      computed,
      // A base-only attribute costs a base search for every entry, so it is read only when a query asks for it.
      shown: this.fieldsUnder('Entry')
        .flatMap((field) => field.attribute ?? [])
        .filter(({ key }) => !description.baseOnlyAttributes?.includes(key)),
      needed: [
        ...Object.values(this.attributesFor).flat(),
        ...this.textAttributes,
        ...stored(MEMBERSHIP_ATTRIBUTES),
        // `hide.disabled` judges by the markers even where `hide.attributes` hides them.
        ...this.disabled.attributes.filter((type) => settings.hide.disabled || !vocabulary.hidden.has(type)),
        ...judgedBy,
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

  /** The question "which entries of this type hold a value of this attribute?" */
  holding(attribute: AttributeType, typeName: string): Holding {
    let byType = this.holdings.get(attribute);
    if (!byType) this.holdings.set(attribute, (byType = new Map<string, Holding>()));
    let question = byType.get(typeName);
    if (!question) {
      question = holding(attribute.name, this.classes.filterFor(typeName), this.selections.main);
      byType.set(typeName, question);
    }
    return question;
  }
}
