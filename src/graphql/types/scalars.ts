import { GraphQLError, Kind, type ValueNode, valueFromASTUntyped } from 'graphql';
import { DirgraphError } from '../../common/errors.js';
import type { Subschema, ValueKind } from '../../ldap/subschema.js';
import { parseIsoTime } from '../../ldap/times.js';
import type { Builder } from '../builder.js';

export const SCALAR_OF_KIND = {
  string: 'String',
  postalAddress: 'String',
  guid: 'String',
  sid: 'String',
  boolean: 'Boolean',
  integer: 'Integer',
  largeInteger: 'BigInt',
  time: 'DateTime',
  fileTime: 'DateTime',
  dn: 'DN',
  nameAndUid: 'DN',
  binary: 'Base64',
} as const satisfies Record<ValueKind, string>;

export function addScalars(builder: Builder, subschema: Subschema): void {
  builder.scalarType('DN', {
    description:
      'A distinguished name (RFC 4514), such as `uid=ada,ou=people,dc=example,dc=com`. Results use the spelling of the server. Input may use any equivalent spelling.',
    serialize: (dn) => dn.toString(),
    ...parsedBy((value) => subschema.dn(text(value, 'A DN'))),
  });
  builder.scalarType('Integer', {
    description:
      'A whole number of any size: a JSON number, or beyond 2^53 a string, so that it is never rounded.',
    serialize: (value) => value,
    ...parsedBy(wholeNumber),
  });
  builder.scalarType('BigInt', {
    description: 'A 64-bit whole number, always returned as a string.',
    serialize: (value) => value,
    ...parsedBy(wholeNumber),
  });
  builder.scalarType('DateTime', {
    description:
      'A time in UTC, such as `2031-04-05T09:30:00.000Z`. Input may also be a date alone, or in another time zone.',
    serialize: (value) => value,
    ...parsedBy(time),
  });
  builder.scalarType('Base64', {
    description: 'Bytes, in base64.',
    serialize: (value) => value,
    ...parsedBy((value) => text(value, 'Base64')),
  });
}

function text(value: unknown, what: string): string {
  if (typeof value === 'string') return value;
  throw new DirgraphError('BAD_USER_INPUT', `${what} is a string. Put it in double quotes.`);
}

function wholeNumber(value: unknown): number | string {
  if (typeof value === 'number' && Number.isSafeInteger(value)) return value;
  if (typeof value === 'string' && /^-?\d{1,100}$/.test(value)) return value;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    'This takes a whole number. Beyond 2^53, pass it as a string of digits.',
  );
}

function time(value: unknown): string {
  if (typeof value === 'string' && parseIsoTime(value) !== undefined) return value;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    'A DateTime is a date, or a time with its zone, such as "2031-04-05T09:30:00Z".',
  );
}

/** Uses one parser for literals and variables, so that its errors keep their code in both cases. */
function parsedBy<T>(parse: (value: unknown) => T): {
  parseValue: (value: unknown) => T;
  parseLiteral: (node: ValueNode) => T;
} {
  const parseAt = (value: unknown, node?: ValueNode): T => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof DirgraphError)) throw error;
      throw new GraphQLError(error.message, {
        nodes: node,
        originalError: error,
        extensions: { ...error.extensions },
      });
    }
  };
  return {
    parseValue: (value) => parseAt(value),
    // Pass a large integer literal as text, so that it keeps every digit.
    parseLiteral: (node) => {
      const value = valueFromASTUntyped(node);
      return parseAt(node.kind === Kind.INT && !Number.isSafeInteger(value) ? node.value : value, node);
    },
  };
}
