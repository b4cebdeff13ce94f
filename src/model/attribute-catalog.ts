import type { Settings } from '../config/settings.js';
import { didYouMean } from '../common/did-you-mean.js';
import { DirgraphError, quote, SetupError } from '../common/errors.js';
import type { AttributeType, ObjectClass, Subschema } from '../ldap/subschema.js';
import { DERIVED_ATTRIBUTES } from './conventions.js';

/** Looks up the attributes and classes that settings and callers name, and knows which are never served. */
export class AttributeCatalog {
  /** The built-in secrets and `hide.attributes`. */
  readonly hidden: ReadonlySet<AttributeType>;
  readonly served: readonly AttributeType[];

  constructor(
    readonly subschema: Subschema,
    hide: Settings['hide'],
  ) {
    const named = hide.attributes
      .filter((name) => !subschema.isSecret(name))
      .map((name) => this.attributeInSetting(name, 'hide.attributes'));
    this.hidden = new Set([
      ...subschema.attributeTypes.filter((type) => type.secret),
      ...this.withDerived(named.flatMap((type) => [type, ...type.subtypes])),
    ]);
    this.served = subschema.attributeTypes.filter((type) => !this.hidden.has(type));
  }

  /** The attribute, if the server defines it and it is not hidden. */
  attribute(name: string): AttributeType | undefined {
    const type = this.subschema.attribute(name);
    return type && !this.hidden.has(type) ? type : undefined;
  }

  /** Those of these attributes that are defined and not hidden. */
  attributes(names: readonly string[]): AttributeType[] {
    return [...new Set(names.flatMap((name) => this.attribute(name) ?? []))];
  }

  /** These attributes, plus those that would reveal their values, as `memberOf` reveals `member`. */
  withDerived(types: readonly AttributeType[]): AttributeType[] {
    const revealing = DERIVED_ATTRIBUTES.filter(({ from }) =>
      this.subschema.definedAttributes(from).some((type) => types.includes(type)),
    );
    const derived = revealing.flatMap(({ attributes }) => this.subschema.definedAttributes(attributes));
    return [...types, ...derived.flatMap((type) => [type, ...type.subtypes])];
  }

  /** Those of these classes that are defined. */
  classes(names: readonly string[]): ObjectClass[] {
    return names.flatMap((name) => this.subschema.objectClass(name) ?? []);
  }

  isHidden(name: string): boolean {
    const type = this.subschema.attribute(name);
    return type ? this.hidden.has(type) : this.subschema.isSecret(name);
  }

  /** Resolves an attribute that a caller wants to match or follow. Throws if it is unknown or hidden. */
  attributeInQuery(name: string): AttributeType {
    const type = this.attribute(name);
    if (type) return type;
    if (this.isHidden(name)) {
      throw new DirgraphError(
        'FORBIDDEN',
        `The attribute ${quote(name)} is never served or matched. Leave it out.`,
      );
    }
    throw new DirgraphError('BAD_USER_INPUT', this.unknownAttribute(name));
  }

  unknownAttribute(name: string): string {
    const hint = didYouMean(name, namesOf(this.served));
    return `The directory has no attribute ${quote(name)}.${hint || ' Ask for directory { attributeTypes { name } } to list them.'}`;
  }

  attributeInSetting(name: string, setting: string): AttributeType {
    const type = this.subschema.attribute(name);
    if (!type)
      throw unknownInSetting(
        setting,
        `attribute ${quote(name)}`,
        didYouMean(name, namesOf(this.subschema.attributeTypes)),
      );
    if (type.secret)
      throw new SetupError(
        `${setting} names ${quote(name)}, which is a secret and is never read. Remove it.`,
      );
    return type;
  }

  classInSetting(name: string, setting: string): ObjectClass {
    const objectClass = this.subschema.objectClass(name);
    if (objectClass) return objectClass;
    throw unknownInSetting(
      setting,
      `class ${quote(name)}`,
      didYouMean(name, namesOf(this.subschema.objectClasses)),
    );
  }
}

function namesOf(definitions: readonly { readonly names: readonly string[] }[]): string[] {
  return definitions.flatMap((definition) => definition.names);
}

function unknownInSetting(setting: string, what: string, hint: string): SetupError {
  return new SetupError(
    `${setting} names the ${what}, which the directory does not define.${hint || ' Remove it.'}`,
  );
}
