/** A directory's attribute types and object classes, and the parsing of DNs and entries according to them. */
import { isUtf8 } from 'node:buffer';
import {
  type AttributeType,
  buildAttributeTypes,
  byLabel,
  labelsOf,
  undefinedType,
} from './attribute-types.js';
import type { Definitions } from './definitions.js';
import { type Dn, type RdnSchema, parseDn, tryParseDn } from './dn.js';
import { type NamingAttribute, STANDARD_KEYS } from './dn-key.js';
import { Entry, type Value, withoutOptions } from './entry.js';
import { quote } from '../common/errors.js';
import { type Folding, FOLDINGS } from './folding.js';
import { KeyCollisions } from './key-collisions.js';
import { ruleNamed } from './matching-rules.js';
import { buildObjectClasses, type ObjectClass } from './object-classes.js';
import { type Definition, DefinitionError, parseDefinition } from './parse-definition.js';
import { bytesOf } from './syntaxes.js';

export type { AttributeType } from './attribute-types.js';
export { type Definitions, definitionsIn, mergeDefinitions } from './definitions.js';
export type { ObjectClass } from './object-classes.js';
export type { ValueKind } from './value-kinds.js';

/** An attribute description (RFC 4512, section 2.5), resolved against the schema. */
interface ResolvedDescription {
  readonly key: string;
  readonly name: string;
  readonly binary: boolean;
  readonly secret: boolean;
}

// Callers can send any number of distinct descriptions, so their cache is limited in count and in length.
const MAX_CACHED_DESCRIPTIONS = 10_000;
const MAX_CACHED_DESCRIPTION_LENGTH = 200;

const CASE_EXACT = /^(caseExact(IA5)?Match|2\.5\.13\.5|1\.3\.6\.1\.4\.1\.1466\.109\.114\.1)$/i;
const OCTET_STRING = /^(octetStringMatch|2\.5\.13\.17)$/i;

interface SubschemaOptions {
  readonly binary?: readonly string[];
  /** The folding of the server that holds the entries. LDIF files have none, and are folded as OpenLDAP would. */
  readonly folding?: Folding;
}

export class Subschema implements RdnSchema {
  /** One sentence for each definition that was skipped or corrected. */
  readonly warnings: readonly string[];
  readonly attributeTypes: readonly AttributeType[];
  readonly objectClasses: readonly ObjectClass[];
  readonly folding: Folding;
  readonly collisions = new KeyCollisions();
  readonly hasExactStandardName: boolean;
  readonly #options: SubschemaOptions;
  #loose: Subschema | undefined;
  readonly #types: Map<string, AttributeType>;
  readonly #classes: Map<string, ObjectClass>;
  readonly #binary: ReadonlySet<string>;
  readonly #secrets: ReadonlySet<string>;
  readonly #descriptions = new Map<string, ResolvedDescription>();

  constructor(
    readonly definitions: Definitions,
    options: SubschemaOptions = {},
  ) {
    const warnings: string[] = [];
    const warn = (message: string): void => void warnings.push(message);
    const parsed = (texts: readonly string[], what: string): Definition[] => parseAll(texts, what, warn);
    this.#binary = new Set(options.binary?.map(labelIn));

    const typeDefinitions = parsed(definitions.attributeTypes, 'attribute type');
    const types = buildAttributeTypes(typeDefinitions, { binary: this.#binary, warn });
    this.#types = byLabel(types, labelsOfBuilt);
    this.objectClasses = buildObjectClasses(parsed(definitions.objectClasses, 'object class'), {
      contentRules: parsed(definitions.dITContentRules, 'content rule'),
      attribute: (name) => {
        const known = this.attribute(name);
        if (known) return known;
        const type = undefinedType(withoutOptions(name).trim(), this.#binary);
        types.push(type);
        this.#types.set(labelIn(name), type);
        return type;
      },
      warn,
    });
    this.#classes = byLabel(this.objectClasses, labelsOfBuilt);
    this.#secrets = new Set(types.filter((type) => type.secret).flatMap(labelsOfBuilt));
    this.attributeTypes = types;
    this.warnings = warnings;
    this.#options = options;
    this.folding = options.folding ?? FOLDINGS.openldap;
    this.hasExactStandardName = STANDARD_KEYS.some((key) => this.namingOf(key).match !== 'caseIgnore');
  }

  /**
   * The same definitions with the loose folding, to match everything that the server might match. If the server's
   * folding is fully known, that is this subschema.
   */
  get loose(): Subschema {
    if (this.folding.isComplete) return this;
    return (this.#loose ??= new Subschema(this.definitions, { ...this.#options, folding: FOLDINGS.loose }));
  }

  /** By any alias or the OID, in any case. Options are ignored. */
  attribute(description: string): AttributeType | undefined {
    return this.#types.get(description) ?? this.#types.get(labelIn(description));
  }

  /** Those of these attributes that the schema defines, in the order given. */
  definedAttributes(descriptions: readonly string[]): AttributeType[] {
    return descriptions.flatMap((description) => this.attribute(description) ?? []);
  }

  objectClass(nameOrOid: string): ObjectClass | undefined {
    return this.#classes.get(nameOrOid.trim().toLowerCase());
  }

  /** Equal for descriptions of the same attribute: `commonName;Lang-DE` gives `cn;lang-de`. */
  keyOf(description: string): string {
    return this.#resolve(description).key;
  }

  /** Also answers for types that the schema does not define. */
  isSecret(description: string): boolean {
    return this.#resolve(description).secret;
  }

  namingOf(attribute: string): NamingAttribute {
    const type = this.attribute(attribute);
    if (type) return { key: type.key, match: matchOf(type.equality) };
    const key = attribute.toLowerCase();
    // A server may have a rule that it does not show. Files have only the rules that are defined here.
    const mayHaveRule = this.#options.folding !== undefined && !STANDARD_KEYS.includes(key);
    return { key, match: mayHaveRule ? 'unknown' : 'caseIgnore' };
  }

  dn(text: string): Dn {
    return parseDn(text, this);
  }

  tryDn(text: string): Dn | null {
    return tryParseDn(text, this);
  }

  /** Builds an entry from what a server or file holds. Secrets are dropped here. */
  entry(dn: Dn, attributes: Iterable<readonly [description: string, values: readonly Value[]]>): Entry {
    const kept = new Map<string, { name: string; values: Value[] }>();
    for (const [description, values] of attributes) {
      const { key, name, binary, secret } = this.#resolve(description);
      if (secret || values.length === 0) continue;
      const convert = binary ? bytesOf : asText;
      const earlier = kept.get(key);
      if (earlier) for (const value of values) earlier.values.push(convert(value));
      else kept.set(key, { name, values: values.map(convert) });
    }
    return Entry.of(dn, kept);
  }

  #resolve(description: string): ResolvedDescription {
    const cached = this.#descriptions.get(description);
    if (cached) return cached;

    const label = labelIn(description);
    const known = this.#types.get(label);
    const type = known ?? undefinedType(label, this.#binary);
    const given = description.toLowerCase().split(';').slice(1);
    // `;binary` and `;range=` say how values are transferred, not which attribute they belong to (RFC 4522; MS-ADTS
    // 3.1.1.3.1.3.3).
    const tags = new Set(given.filter((option) => !/^(binary$|range=|$)/.test(option)));
    const options = [...tags].sort().map((tag) => `;${tag}`);
    const resolved = {
      key: type.key + options.join(''),
      name: (known?.name ?? withoutOptions(description).trim()) + options.join(''),
      binary: type.binary || (!known && given.includes('binary')),
      secret: type.secret || this.#secrets.has(label),
    };
    if (this.#descriptions.size >= MAX_CACHED_DESCRIPTIONS) this.#descriptions.clear();
    if (description.length <= MAX_CACHED_DESCRIPTION_LENGTH) this.#descriptions.set(description, resolved);
    return resolved;
  }
}

function matchOf(equality: string | undefined): NamingAttribute['match'] {
  if (equality === undefined) return 'caseIgnore';
  if (CASE_EXACT.test(equality)) return 'caseExact';
  if (OCTET_STRING.test(equality)) return 'octetString';
  return ruleNamed(equality) ? 'caseIgnore' : 'unknown';
}

/** A description's type, as it is indexed. Some servers take `OID.2.5.4.035` for `2.5.4.35`. */
function labelIn(description: string): string {
  const label = withoutOptions(description).trim().toLowerCase();
  return /^(oid\.)?\d[\d.]*$/.test(label) ? label.replace(/^oid\.|(?<!\d)0+(?=\d)/g, '') : label;
}

function labelsOfBuilt({ names, oid }: AttributeType | ObjectClass): string[] {
  return [...names, oid].map((label) => label.toLowerCase());
}

/** Parses definitions. It skips malformed ones with a warning, and removes names that an earlier one has. */
function parseAll(texts: readonly string[], what: string, warn: (message: string) => void): Definition[] {
  const definitions: Definition[] = [];
  const taken = new Set<string>();
  for (const text of new Set(texts)) {
    try {
      const definition = parseDefinition(text);
      const names = definition.fields.get('NAME') ?? [];
      const free = names.filter((name) => !taken.has(name.toLowerCase()));
      if (names.some((name) => !/^[^\s;]+$/.test(name))) {
        throw new DefinitionError('a name is empty, or holds a space or ";"');
      }
      if (names.length > 0 ? free.length === 0 : taken.has(definition.oid.toLowerCase())) {
        throw new DefinitionError('an earlier one has the same name');
      }
      for (const label of labelsOf(definition)) taken.add(label);
      const fields = free.length < names.length && new Map(definition.fields).set('NAME', free);
      definitions.push(fields ? { ...definition, fields } : definition);
    } catch (error) {
      if (!(error instanceof DefinitionError)) throw error;
      warn(`The ${what} ${quote(text)} is skipped: ${error.message}.`);
    }
  }
  return definitions;
}

function asText(value: Value): Value {
  return typeof value === 'string' || !isUtf8(value) ? value : value.toString();
}
