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

/** One combination of object classes, and the attributes that its entries hold. */
interface Shape {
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
  const { shapes, classNames, strangers } = survey(records, known);
  const nameOf = (description: string): string =>
    known.attribute(description)?.name ?? withoutOptions(description).toLowerCase();

  // An unknown class that always comes with a known structural one is taken to be auxiliary, so that its entries keep
  // their type. The others are structural.
  const standsAlone = new Set(shapes.flatMap(({ structural, unknown }) => (structural ? [] : unknown)));
  const superiors = guessSuperiors(
    shapes.map(({ unknown }) => unknown.filter((key) => standsAlone.has(key))),
  );
  const held = new Map([...classNames.keys()].map((key) => [key, new Set<string>()]));
  const extras = new Map<ObjectClass, Set<string>>();
  for (const { defined, unknown, structural, descriptions } of shapes) {
    const allowed = new Set(defined.flatMap(({ must, may }) => [...must, ...may].map(({ name }) => name)));
    const names = [...descriptions]
      .filter((description) => !known.isSecret(description) && !known.attribute(description)?.operational)
      .map(nameOf);
    const strays = names.filter((name) => !allowed.has(name));
    const above = new Set(unknown.map((key) => superiors.get(key)));
    for (const key of unknown.filter((each) => !above.has(each))) {
      for (const name of standsAlone.has(key) ? names : strays) held.get(key)?.add(name);
    }
    if (structural && strays.length > 0 && unknown.every((key) => standsAlone.has(key))) {
      const extra = extras.get(structural) ?? new Set();
      for (const name of strays) extra.add(name);
      extras.set(structural, extra);
    }
  }

  const { attributeTypes, objectClasses, dITContentRules } = known.definitions;
  return {
    attributeTypes: [...attributeTypes, ...strangers.map((stranger) => defineAttribute(stranger, isLink))],
    objectClasses: [
      ...allowAttributes(objectClasses, extras, known),
      ...[...classNames].map(([key, name]) => {
        const may = [...(held.get(key) ?? [])].sort();
        return define(name, {
          SUP: [superiors.get(key) ?? 'top'],
          [standsAlone.has(key) ? 'STRUCTURAL' : 'AUXILIARY']: [],
          ...(may.length > 0 && { MAY: may }),
        });
      }),
    ],
    dITContentRules,
  };
}

/** An attribute that nothing defines. */
interface Stranger {
  readonly name: string;
  readonly values: Value[];
  markedBinary: boolean;
}

/** Collects the combinations of classes that the records use, and the classes and attributes that no schema defines. */
function survey(
  records: readonly LdifRecord[],
  known: Subschema,
): { shapes: Shape[]; classNames: Map<string, string>; strangers: Stranger[] } {
  const shapes = new Map<string, Shape>();
  const classNames = new Map<string, string>();
  const strangers = new Map<string, Stranger>();
  const byDescription = new Map<string, Stranger | null>();

  const strangerFor = (description: string): Stranger | null => {
    // A secret stays undefined. An inferred syntax could only stop it from being recognised as a secret.
    if (known.attribute(description) || known.isSecret(description)) return null;
    const name = withoutOptions(description);
    const stranger = strangers.get(name.toLowerCase()) ?? { name, values: [], markedBinary: false };
    strangers.set(name.toLowerCase(), stranger);
    stranger.markedBinary ||= /;binary(?:;|$)/i.test(description);
    return stranger;
  };

  for (const { attributes } of records) {
    const classes = attributes
      .filter(([description]) => known.keyOf(description) === 'objectclass')
      .map(([, value]) => value.toString().trim());
    const signature = classes.join(' ');
    const shape = shapes.get(signature) ?? shapeOf(classes, known, classNames);
    shapes.set(signature, shape);
    for (const [description, value] of attributes) {
      shape.descriptions.add(description);
      if (!byDescription.has(description)) byDescription.set(description, strangerFor(description));
      byDescription.get(description)?.values.push(value);
    }
  }
  return { shapes: [...shapes.values()], classNames, strangers: [...strangers.values()] };
}

/** Adds the first spelling of each unknown class to `classNames`. */
function shapeOf(classes: readonly string[], known: Subschema, classNames: Map<string, string>): Shape {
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
  { name, values, markedBinary }: Stranger,
  isLink: (text: string) => boolean,
): string {
  // Some attributes, such as objectSid and pwdLastSet, are known by name. With no syntax, the name decides.
  const { kind } = undefinedType(name);
  if (kind !== 'string' && values.every((value) => decode(kind, value) !== undefined))
    return define(name, {});

  if (markedBinary || !values.every(isText)) {
    return define(name, { EQUALITY: ['octetStringMatch'], SYNTAX: [SYNTAX.octetString] });
  }
  const filled = values.filter((value) => value.length > 0);
  if (filled.length > 0 && filled.every((value) => isLink(value.toString()))) {
    return define(name, { EQUALITY: ['distinguishedNameMatch'], SYNTAX: [SYNTAX.dn] });
  }
  return define(name, {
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

function define(name: string, fields: Record<string, readonly string[]>): string {
  const isOid = /^[\d.]+$/.test(name);
  const all = { ...(!isOid && { NAME: [name] }), DESC: ['Inferred from its use in the LDIF'], ...fields };
  return printDefinition({ oid: isOid ? name : `${name}-oid`, fields: new Map(Object.entries(all)) });
}
