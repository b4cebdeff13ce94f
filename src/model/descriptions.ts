/** The descriptions of classes and attributes in GraphiQL and the SDL. They are Markdown. */

import type { AttributeType, ObjectClass } from '../ldap/subschema.js';

const RFC_4517 = '1.3.6.1.4.1.1466.115.121.1.';
const SYNTAX_NAMES: Readonly<Partial<Record<string, string>>> = {
  [`${RFC_4517}5`]: 'Binary',
  [`${RFC_4517}7`]: 'Boolean',
  [`${RFC_4517}8`]: 'Certificate',
  [`${RFC_4517}11`]: 'Country String',
  [`${RFC_4517}12`]: 'DN',
  [`${RFC_4517}15`]: 'Directory String',
  [`${RFC_4517}22`]: 'Facsimile Telephone Number',
  [`${RFC_4517}24`]: 'Generalized Time',
  [`${RFC_4517}26`]: 'IA5 String',
  [`${RFC_4517}27`]: 'INTEGER',
  [`${RFC_4517}28`]: 'JPEG',
  [`${RFC_4517}34`]: 'Name and Optional UID',
  [`${RFC_4517}36`]: 'Numeric String',
  [`${RFC_4517}38`]: 'OID',
  [`${RFC_4517}40`]: 'Octet String',
  [`${RFC_4517}41`]: 'Postal Address',
  [`${RFC_4517}44`]: 'Printable String',
  [`${RFC_4517}50`]: 'Telephone Number',
  [`${RFC_4517}53`]: 'UTC Time',
  '1.2.840.113556.1.4.906': 'Large Integer',
  '1.3.6.1.1.16.1': 'UUID',
};

export function describeAttribute({ name, oid, syntax, description }: AttributeType): string {
  const syntaxName = syntax === undefined ? '' : `, syntax ${SYNTAX_NAMES[syntax] ?? syntax}`;
  return withSchemaDescription(description, `LDAP attribute \`${name}\`, OID ${oid}${syntaxName}.`);
}

export function describeClass({ name, oid, kind, description }: ObjectClass): string {
  return withSchemaDescription(description, `LDAP ${kind} class \`${name}\`, OID ${oid}.`);
}

function withSchemaDescription(description: string | undefined, facts: string): string {
  return description?.trim() ? `${description.trim()}\n\n${facts}` : facts;
}
