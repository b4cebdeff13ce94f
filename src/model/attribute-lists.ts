import { attributeListFor, type AttributeList } from '../directory/attribute-list.js';
import type { AttributeType } from '../ldap/subschema.js';
import { MEMBER_LISTS } from '../ldap/membership-attributes.js';
import { holdsDns } from '../ldap/value-kinds.js';
import { BACK_LINKS } from './conventions.js';
import type { AttributeCatalog } from './attribute-catalog.js';

interface AttributeListInputs {
  readonly catalog: AttributeCatalog;
  /** The attributes that have a field on some type. */
  readonly exposed: Iterable<AttributeType>;
  /** The attributes that every entry must be read with, even if they are large or hidden. */
  readonly needed: Iterable<AttributeType>;
  readonly computed: ReadonlySet<AttributeType>;
}

/** Groups attributes into the lists that are read together. Large ones are read separately, and only on demand. */
export class AttributeLists {
  /** The main attribute list, which every entry given to a resolver has. */
  readonly main: AttributeList;
  readonly userAttributes: AttributeList;
  readonly operationalAttributes: AttributeList;
  private readonly inMain: ReadonlySet<AttributeType>;
  private readonly separate = new Map<AttributeType, AttributeList>();

  constructor({ catalog, exposed, needed, computed }: AttributeListInputs) {
    const memberLists = catalog.attributes(MEMBER_LISTS);
    const longLists = new Set([...memberLists, ...catalog.attributes(BACK_LINKS)]);
    const isLarge = (type: AttributeType): boolean =>
      type.kind === 'binary' ||
      longLists.has(type) ||
      (holdsDns(type.kind) && type.readOnly && !type.singleValue);
    // Requesting a type returns its subtypes too (RFC 4511, section 4.5.1.8).
    const hasSecretSubtype = (type: AttributeType): boolean =>
      type.subtypes.some((subtype) => subtype.secret);
    // So a type with a secret subtype is requested only if a class allows it, as with `description` but not `name`. The
    // server then sends the secret too, and it is dropped on arrival.
    const allowed = new Set(catalog.subschema.objectClasses.flatMap(({ must, may }) => [...must, ...may]));
    const neverRequested = new Set(
      catalog.served.filter((type) => hasSecretSubtype(type) && !allowed.has(type)),
    );
    const fitsMainList = (type: AttributeType): boolean =>
      !isLarge(type) && !type.subtypes.some(isLarge) && !hasSecretSubtype(type);

    this.inMain = new Set(
      [...[...exposed].filter(fitsMainList), ...needed].filter((type) => !computed.has(type)),
    );
    this.main = attributeListOf(this.inMain);
    const stored = catalog.served.filter((type) => !computed.has(type) && !neverRequested.has(type));
    this.userAttributes = attributeListOf(stored.filter((type) => !type.operational));
    this.operationalAttributes = attributeListOf(stored.filter((type) => type.operational));
    const members = attributeListOf(memberLists);
    for (const type of memberLists) this.separate.set(type, members);
    for (const type of neverRequested) this.separate.set(type, this.main);
  }

  /** The attribute list with which to read an attribute: `main`, or a separate one. */
  for(type: AttributeType): AttributeList {
    if (this.inMain.has(type)) return this.main;
    let attributeList = this.separate.get(type);
    if (!attributeList) this.separate.set(type, (attributeList = attributeListOf([type])));
    return attributeList;
  }
}

/** Every attribute list includes `objectClass`, by which the cache chooses a TTL. */
function attributeListOf(types: Iterable<AttributeType>): AttributeList {
  return attributeListFor(['objectClass', ...[...types].map((type) => type.name)]);
}
