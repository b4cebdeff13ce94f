/** Attribute types from their definitions (RFC 4512, section 4.1.2), with what they inherit. */
import { quote } from '../common/errors.js';
import type { Definition } from './parse-definition.js';
import { isSecretName } from './secrets.js';
import { isBinary, kindOf, SYNTAX, type ValueKind } from './value-kinds.js';

export interface AttributeType {
  readonly oid: string;
  readonly names: readonly string[];
  /** The usual name (`cn`, not `commonName`), else the OID. */
  readonly name: string;
  /** `name` in lower case. */
  readonly key: string;
  readonly description?: string;
  readonly superior?: AttributeType;
  /** All descendants. */
  readonly subtypes: readonly AttributeType[];
  /** The syntax's OID, without a length bound. It and the three matching rules may be inherited. */
  readonly syntax?: string;
  readonly equality?: string;
  readonly ordering?: string;
  readonly substrings?: string;
  readonly singleValue: boolean;
  readonly operational: boolean;
  readonly readOnly: boolean;
  readonly kind: ValueKind;
  /** Values are bytes: `kind` is `guid`, `sid` or `binary`. */
  readonly binary: boolean;
  readonly secret: boolean;
  /**
   * Whether a whole second is written `.0Z`. Active Directory takes nothing else, while 389 DS compares times
   * as text, and finds `.0Z` unequal to the `Z` that it stores.
   */
  readonly needsFraction: boolean;
}

/** The longest chain of superiors that is followed. Real ones stay under ten. */
export const MAX_INHERITANCE_DEPTH = 64;

/** A schema that defines objectGUID is assumed to be Active Directory's. */
const OBJECT_GUID = '1.2.840.113556.1.4.2';

/** These names are preferred, in this case, even if a server lists an alias first or uses another case. */
const USUAL_NAMES = new Map(
  `cn sn uid mail l st o ou c dc co givenName street mobile homePhone pager facsimileTelephoneNumber
  displayName initials title description telephoneNumber postalCode postalAddress homePostalAddress
  physicalDeliveryOfficeName roomNumber departmentNumber employeeNumber employeeType preferredLanguage
  personalTitle generationQualifier jpegPhoto manager secretary owner seeAlso member uniqueMember memberUid
  memberURL memberOf uidNumber gidNumber labeledURI distinguishedName objectClass userPassword
  createTimestamp modifyTimestamp entryUUID entryDN nsUniqueId nsAccountLock`
    .split(/\s+/)
    .map((name) => [name.toLowerCase(), name]),
);

type Rules = Pick<AttributeType, 'equality' | 'ordering' | 'substrings'>;

function rules(family: string, ...more: ('Ordering' | 'Substrings')[]): Rules {
  const named = (use: (typeof more)[number]): string | undefined =>
    more.includes(use) ? `${family}${use}Match` : undefined;
  return { equality: `${family}Match`, ordering: named('Ordering'), substrings: named('Substrings') };
}

const RULES_BY_KIND: Record<ValueKind, Rules> = {
  string: rules('caseIgnore', 'Ordering', 'Substrings'),
  postalAddress: rules('caseIgnoreList', 'Substrings'),
  boolean: rules('boolean'),
  integer: rules('integer', 'Ordering'),
  largeInteger: rules('integer', 'Ordering'),
  fileTime: rules('integer', 'Ordering'),
  time: rules('generalizedTime', 'Ordering'),
  dn: rules('distinguishedName'),
  nameAndUid: rules('uniqueMember'),
  guid: rules('octetString', 'Ordering'),
  sid: rules('octetString', 'Ordering'),
  binary: rules('octetString', 'Ordering'),
};

const RULES_BY_SYNTAX = new Map<string | undefined, Rules>([
  [SYNTAX.numericString, rules('numericString', 'Ordering', 'Substrings')],
  [SYNTAX.telephoneNumber, rules('telephoneNumber', 'Substrings')],
  [SYNTAX.oid, rules('objectIdentifier')],
  [SYNTAX.uuid, rules('uuid', 'Ordering')],
]);

interface BuildOptions {
  /** Lower-case names and OIDs of the types that the settings declare binary. */
  readonly binary: ReadonlySet<string>;
  warn(message: string): void;
}

/** Every name of a definition and then its OID, in lower case. */
export function labelsOf({ oid, fields }: Definition): string[] {
  return [...(fields.get('NAME') ?? []), oid].map((label) => label.toLowerCase());
}

/** Indexes items by lower-case name and OID. The first item with a label wins: eDirectory uses some OIDs twice. */
export function byLabel<T>(items: readonly T[], labels: (item: T) => readonly string[]): Map<string, T> {
  const index = new Map<string, T>();
  for (const item of items) {
    for (const label of labels(item)) if (!index.has(label)) index.set(label, item);
  }
  return index;
}

export function buildAttributeTypes(
  definitions: readonly Definition[],
  buildOptions: BuildOptions,
): AttributeType[] {
  const index = byLabel(definitions, labelsOf);
  const conventions = {
    rulesFromSyntax: takesRulesFromSyntax(definitions),
    needsFraction: index.has(OBJECT_GUID),
  };

  const built = definitions.map((definition) => {
    const chain = chainOf(definition, index, buildOptions);
    return { definition, chain, type: typeFrom(definition, chain, { ...buildOptions, ...conventions }) };
  });
  const types = new Map(built.map(({ definition, type }) => [definition, type]));
  for (const { chain, type } of built) {
    const ancestors = chain.slice(1).flatMap((ancestor) => types.get(ancestor) ?? []);
    for (const ancestor of ancestors) ancestor.subtypes.push(type);
    type.superior = ancestors[0];
  }
  return [...types.values()];
}

/**
 * Whether a type with no matching rule gets one from its syntax. On OpenLDAP it does not, and cannot be matched. It
 * does on Active Directory and eDirectory, recognised by naming no rules, and on 389 DS and OpenDJ, recognised by
 * their X-ORIGIN fields.
 */
function takesRulesFromSyntax(definitions: readonly Definition[]): boolean {
  const mostHave = (...keywords: string[]): boolean =>
    definitions.filter(({ fields }) => keywords.some((keyword) => fields.has(keyword))).length >=
    definitions.length / 2;
  return !mostHave('EQUALITY', 'SUP') || mostHave('X-ORIGIN');
}

/** A type that is used but not defined. It holds strings, unless its name is a well-known one. */
export function undefinedType(name: string, binary: ReadonlySet<string> = new Set()): AttributeType {
  const definition = { oid: name, fields: new Map(/^\d[\d.]*$/.test(name) ? [] : [['NAME', [name]]]) };
  return typeFrom(definition, [definition], { binary, rulesFromSyntax: true });
}

/** The definition, then its superiors. */
function chainOf(
  definition: Definition,
  index: Map<string, Definition>,
  buildOptions: BuildOptions,
): Definition[] {
  const chain = [definition];
  for (let name = definition.fields.get('SUP')?.[0]; name !== undefined;) {
    const superior = index.get(name.toLowerCase());
    // slapd leaves some of its built-in supertypes out of dumps, so a missing one deserves no warning.
    if (!superior) break;
    if (chain.includes(superior) || chain.length > MAX_INHERITANCE_DEPTH) {
      buildOptions.warn(
        `The superiors of the attribute type ${quote(usualName(definition))} form a cycle or a chain of more than ${MAX_INHERITANCE_DEPTH}, so it inherits nothing.`,
      );
      return [definition];
    }
    chain.push(superior);
    name = superior.fields.get('SUP')?.[0];
  }
  return chain;
}

/** The syntaxes of the supertypes that slapd has built in, for a dump of `cn=config` that lacks them. */
const BUILT_IN_SYNTAXES = new Map<string | undefined, string>([
  ['name', SYNTAX.directoryString],
  ['distinguishedname', SYNTAX.dn],
]);

function typeFrom(
  definition: Definition,
  chain: readonly Definition[],
  options: { binary: ReadonlySet<string>; rulesFromSyntax: boolean; needsFraction?: boolean },
): AttributeType & { superior?: AttributeType; subtypes: AttributeType[] } {
  const { oid, fields } = definition;
  const inherited = (keyword: string): string | undefined =>
    chain.find((link) => link.fields.has(keyword))?.fields.get(keyword)?.[0];
  const missingSuperior = chain.at(-1)?.fields.get('SUP')?.[0]?.toLowerCase();
  const labels = [...chain.flatMap(labelsOf), ...(missingSuperior ? [missingSuperior] : [])];

  const declared = inherited('SYNTAX')?.split('{')[0];
  const syntax = declared ?? BUILT_IN_SYNTAXES.get(missingSuperior);
  const kind = labels.some((label) => options.binary.has(label)) ? 'binary' : kindOf(labels, syntax);
  const implied: Rules =
    options.rulesFromSyntax || declared === undefined
      ? (RULES_BY_SYNTAX.get(syntax) ?? RULES_BY_KIND[kind])
      : {};
  const name = usualName(definition);
  return {
    oid,
    names: fields.get('NAME') ?? [],
    name,
    key: name.toLowerCase(),
    description: fields.get('DESC')?.[0],
    subtypes: [],
    syntax,
    equality: inherited('EQUALITY') ?? implied.equality,
    ordering: inherited('ORDERING') ?? implied.ordering,
    substrings: inherited('SUBSTR') ?? implied.substrings,
    singleValue: fields.has('SINGLE-VALUE'),
    operational: (inherited('USAGE')?.toLowerCase() ?? 'userapplications') !== 'userapplications',
    readOnly: fields.has('NO-USER-MODIFICATION'),
    kind,
    binary: isBinary(kind),
    needsFraction: options.needsFraction ?? false,
    secret: labels.some((label) => isSecretName(label, kind)),
  };
}

function usualName({ oid, fields }: Definition): string {
  const names = fields.get('NAME') ?? [];
  return names.map((name) => USUAL_NAMES.get(name.toLowerCase())).find(Boolean) ?? names[0] ?? oid;
}
