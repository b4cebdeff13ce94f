import { attributeListFor, type AttributeList } from '../directory/attribute-list.js';
import type { AttributeType } from '../ldap/subschema.js';
import { holdsDns } from '../ldap/value-kinds.js';
import { BACK_LINKS, MEMBER_LISTS } from './conventions.js';
import type { AttributeCatalog } from './attribute-catalog.js';

interface SelectionInputs {
  readonly catalog: AttributeCatalog;
  /** The attributes that have a field on some type. */
  readonly shown: Iterable<AttributeType>;
  /** The attributes that every entry must bring, bulky or hidden though they be. */
  readonly needed: Iterable<AttributeType>;
  readonly computed: ReadonlySet<AttributeType>;
}

/** Which attributes travel together. Bulky ones travel apart, and only when a query asks for them. */
export class AttributeLists {
  /** What every entry handed to a resolver holds. */
  readonly main: AttributeList;
  readonly userAttributes: AttributeList;
  readonly operationalAttributes: AttributeList;
  private readonly inMain: ReadonlySet<AttributeType>;
  private readonly apart = new Map<AttributeType, AttributeList>();

  constructor({ catalog, shown, needed, computed }: SelectionInputs) {
    const memberLists = catalog.attributes(MEMBER_LISTS);
    const longLists = new Set([...memberLists, ...catalog.attributes(BACK_LINKS)]);
    const isBulky = (type: AttributeType): boolean =>
      type.kind === 'binary' ||
      longLists.has(type) ||
      (holdsDns(type.kind) && type.readOnly && !type.singleValue);
    // Asking for a type brings its subtypes too (RFC 4511, section 4.5.1.8).
    const bringsSecret = (type: AttributeType): boolean => type.subtypes.some((subtype) => subtype.secret);
    // So such a type is asked for only if a class allows it, as `description` but not `name`. The secret
    // cannot be kept from coming along then, and is dropped as it arrives.
    const allowed = new Set(catalog.subschema.objectClasses.flatMap(({ must, may }) => [...must, ...may]));
    const neverAsked = new Set(catalog.served.filter((type) => bringsSecret(type) && !allowed.has(type)));
    const isLight = (type: AttributeType): boolean =>
      !isBulky(type) && !type.subtypes.some(isBulky) && !bringsSecret(type);

    this.inMain = new Set([...[...shown].filter(isLight), ...needed].filter((type) => !computed.has(type)));
    this.main = attributeListOf(this.inMain);
    const stored = catalog.served.filter((type) => !computed.has(type) && !neverAsked.has(type));
    this.userAttributes = attributeListOf(stored.filter((type) => !type.operational));
    this.operationalAttributes = attributeListOf(stored.filter((type) => type.operational));
    const members = attributeListOf(memberLists);
    for (const type of memberLists) this.apart.set(type, members);
    for (const type of neverAsked) this.apart.set(type, this.main);
  }

  /** The selection that brings an attribute: `main`, or one of its own. */
  for(type: AttributeType): AttributeList {
    if (this.inMain.has(type)) return this.main;
    let attributeList = this.apart.get(type);
    if (!attributeList) this.apart.set(type, (attributeList = attributeListOf([type])));
    return attributeList;
  }
}

/** Every selection has the classes, by which the cache chooses a TTL. */
function attributeListOf(types: Iterable<AttributeType>): AttributeList {
  return attributeListFor(['objectClass', ...[...types].map((type) => type.name)]);
}
