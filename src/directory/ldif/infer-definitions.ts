/** Makes definitions for the attributes and classes that a dump uses and no schema defines. */

import { isUtf8 } from 'node:buffer';
import { undefinedType } from '../../ldap/attribute-types.js';
import { withoutOptions, type Value } from '../../ldap/entry.js';
import { printDefinition } from '../../ldap/parse-definition.js';
import type { LdifRecord } from '../../ldap/parse-ldif.js';
import type { Definitions, ObjectClass, Subschema } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { SYNTAX } from '../../ldap/value-kinds.js';
import { allowAttributes } from './allow-attributes.js';
import { guessSuperiors } from './guess-superiors.js';

/** The description of every inferred definition. */
export const INFERRED = 'Inferred from its use in the LDIF';

/** One combination of object classes, and the attributes that its entries hold. */
interface ClassCombination {
  readonly defined: readonly ObjectClass[];
  /** The classes that no schema defines, in lower case. */
  readonly unknown: readonly string[];
  /** The deepest of the defined structural classes. */
  readonly structural: ObjectClass | undefined;
  readonly descriptions: Set<string>;
}

/** The known definitions plus the inferred ones. `isLink` says whether a text is a DN under the base DNs. */
export function inferDefinitions(
  records: readonly LdifRecord[],
  known: Subschema,
  isLink: (text: string) => boolean,
): Definitions {
  const { combinations, classNames, undefinedAttributes } = collectUsage(records, known);
  const nameOf = (description: string): string =>
    known.attribute(description)?.name ?? withoutOptions(description).toLowerCase();

  // An unknown class that always comes with a known structural one is taken to be auxiliary, so that its entries keep
  // their type. The others are structural.
  const inferredStructural = new Set(
    combinations.flatMap(({ structural, unknown }) => (structural ? [] : unknown)),
  );
  const superiors = guessSuperiors(
    combinations.map(({ unknown }) => unknown.filter((key) => inferredStructural.has(key))),
  );
  const attributesByClass = new Map([...classNames.keys()].map((key) => [key, new Set<string>()]));
  const extras = new Map<ObjectClass, Set<string>>();
  for (const { defined, unknown, structural, descriptions } of combinations) {
    const allowed = new Set(defined.flatMap(({ must, may }) => [...must, ...may].map(({ name }) => name)));
    const names = [...descriptions]
      .filter((description) => !known.isSecret(description) && !known.attribute(description)?.operational)
      .map(nameOf);
    const disallowed = names.filter((name) => !allowed.has(name));
    const superclasses = new Set(unknown.map((key) => superiors.get(key)));
    for (const key of unknown.filter((each) => !superclasses.has(each))) {
      for (const name of inferredStructural.has(key) ? names : disallowed)
        attributesByClass.get(key)?.add(name);
    }
    if (structural && disallowed.length > 0 && unknown.every((key) => inferredStructural.has(key))) {
      const extra = extras.get(structural) ?? new Set();
      for (const name of disallowed) extra.add(name);
      extras.set(structural, extra);
    }
  }

  const { attributeTypes, objectClasses, dITContentRules } = known.definitions;
  return {
    attributeTypes: [
      ...attributeTypes,
      ...undefinedAttributes.map((attribute) => defineAttribute(attribute, isLink)),
    ],
    objectClasses: [
      ...allowAttributes(objectClasses, extras, known),
      ...[...classNames].map(([key, name]) => {
        const may = [...(attributesByClass.get(key) ?? [])].sort();
        return inferredDefinition(name, {
          SUP: [superiors.get(key) ?? 'top'],
          [inferredStructural.has(key) ? 'STRUCTURAL' : 'AUXILIARY']: [],
          ...(may.length > 0 && { MAY: may }),
        });
      }),
    ],
    dITContentRules,
  };
}

/** An attribute that nothing defines. */
interface UndefinedAttribute {
  readonly name: string;
  readonly values: Value[];
  markedBinary: boolean;
}

/** Collects the combinations of classes that the records use, and the classes and attributes that no schema defines. */
function collectUsage(
  records: readonly LdifRecord[],
  known: Subschema,
): {
  combinations: ClassCombination[];
  classNames: Map<string, string>;
  undefinedAttributes: UndefinedAttribute[];
} {
  const combinations = new Map<string, ClassCombination>();
  const classNames = new Map<string, string>();
  const undefinedAttributes = new Map<string, UndefinedAttribute>();
  const byDescription = new Map<string, UndefinedAttribute | null>();

  const undefinedAttributeFor = (description: string): UndefinedAttribute | null => {
    // A secret stays undefined. An inferred syntax could only stop it from being recognised as a secret.
    if (known.attribute(description) || known.isSecret(description)) return null;
    const name = withoutOptions(description);
    const attribute = undefinedAttributes.get(name.toLowerCase()) ?? {
      name,
      values: [],
      markedBinary: false,
    };
    undefinedAttributes.set(name.toLowerCase(), attribute);
    attribute.markedBinary ||= /;binary(?:;|$)/i.test(description);
    return attribute;
  };

  for (const { attributes } of records) {
    const classes = attributes
      .filter(([description]) => known.keyOf(description) === 'objectclass')
      .map(([, value]) => value.toString().trim());
    const signature = classes.join(' ');
    const combination = combinations.get(signature) ?? combinationOf(classes, known, classNames);
    combinations.set(signature, combination);
    for (const [description, value] of attributes) {
      combination.descriptions.add(description);
      if (!byDescription.has(description)) byDescription.set(description, undefinedAttributeFor(description));
      byDescription.get(description)?.values.push(value);
    }
  }
  return {
    combinations: [...combinations.values()],
    classNames,
    undefinedAttributes: [...undefinedAttributes.values()],
  };
}

/** Adds the first spelling of each unknown class to `classNames`. */
function combinationOf(
  classes: readonly string[],
  known: Subschema,
  classNames: Map<string, string>,
): ClassCombination {
  const defined = classes.flatMap((name) => known.objectClass(name) ?? []);
  const unknown = classes.filter((name) => !known.objectClass(name) && /^[A-Za-z0-9][\w.-]*$/.test(name));
  for (const name of unknown) {
    if (!classNames.has(name.toLowerCase())) classNames.set(name.toLowerCase(), name);
  }
  const [structural] = defined
    .filter(({ kind }) => kind === 'structural')
    .sort((a, b) => b.lineage.size - a.lineage.size);
  return { defined, unknown: unknown.map((name) => name.toLowerCase()), structural, descriptions: new Set() };
}

function defineAttribute(
  { name, values, markedBinary }: UndefinedAttribute,
  isLink: (text: string) => boolean,
): string {
  // Some attributes, such as objectSid and pwdLastSet, are known by name. With no syntax, the name decides.
  const { kind } = undefinedType(name);
  if (kind !== 'string' && values.every((value) => decode(kind, value) !== undefined))
    return inferredDefinition(name, {});

  if (markedBinary || !values.every(isText)) {
    return inferredDefinition(name, { EQUALITY: ['octetStringMatch'], SYNTAX: [SYNTAX.octetString] });
  }
  const filled = values.filter((value) => value.length > 0);
  if (filled.length > 0 && filled.every((value) => isLink(value.toString()))) {
    return inferredDefinition(name, { EQUALITY: ['distinguishedNameMatch'], SYNTAX: [SYNTAX.dn] });
  }
  return inferredDefinition(name, {
    EQUALITY: ['caseIgnoreMatch'],
    ORDERING: ['caseIgnoreOrderingMatch'],
    SUBSTR: ['caseIgnoreSubstringsMatch'],
    SYNTAX: [SYNTAX.directoryString],
  });
}

/** UTF-8, with no control character but tabs and line breaks. */
function isText(value: Value): boolean {
  return typeof value === 'string' || (isUtf8(value) && !/[^\t\n\r -\uffff]/.test(value.toString()));
}

export function inferredDefinition(name: string, fields: Record<string, readonly string[]>): string {
  const isOid = /^[\d.]+$/.test(name);
  const all = { ...(!isOid && { NAME: [name] }), DESC: [INFERRED], ...fields };
  return printDefinition({ oid: isOid ? name : `${name}-oid`, fields: new Map(Object.entries(all)) });
}
