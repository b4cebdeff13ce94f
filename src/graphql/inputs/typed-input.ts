/** The input types of the typed mutations: a type's fields, except those that only the server writes. */

import type { InputFieldMap, InputObjectRef } from '@pothos/core';
import type { Assignment, EntryInput } from '../../graph/writes/typed.js';
import { Dn } from '../../ldap/dn.js';
import { DirgraphError } from '../../common/errors.js';
import { encode } from '../../ldap/syntaxes.js';
import type { Field } from '../../model/fields.js';
import type { Types } from '../builder.js';
import { NAMED_AFTER_ATTRIBUTES } from '../shaping/declared-schema.js';
import type { TypeRefs } from '../type-refs.js';
import { SCALAR_OF_KIND } from '../types/scalars.js';
import { utf8Bytes } from './utf8-bytes.js';

type InputScalar = string | number | boolean | Dn;
type RawInput = Readonly<Record<string, InputScalar | readonly InputScalar[] | null | undefined>>;

export interface TypedInput {
  readonly ref: InputObjectRef<Types, RawInput>;
  read(input: RawInput): EntryInput;
}

export function typedInput(
  { builder, names }: TypeRefs,
  typeName: string,
  all: readonly Field[],
  /** More text fields, with their descriptions. `read` ignores them. */
  extras: Readonly<Record<string, string>> = {},
): TypedInput {
  const fields = all.filter(({ builtIn, attribute }) => !builtIn && !attribute?.readOnly);
  const ref = builder.inputRef<RawInput>(`${typeName}Input`);
  ref.implement({
    description: 'Null clears an attribute. An omitted attribute is unchanged.',
    extensions: NAMED_AFTER_ATTRIBUTES,
    fields(t) {
      const map: InputFieldMap = {
        objectClass: t.stringList({ description: 'Classes to add. Existing classes are never removed.' }),
      };
      for (const [name, description] of Object.entries(extras)) map[name] = t.string({ description });
      for (const { name, valuesName, kind, single, description } of fields) {
        const type = SCALAR_OF_KIND[kind];
        map[name] = single ? t.field({ type, description }) : t.field({ type: [type], description });
        if (valuesName === undefined) continue;
        map[valuesName] = t.field({ type: [type], description: `Replaces every value of \`${name}\`.` });
      }
      return map as never;
    },
  });
  const publicName = (field: string): string => names.of(ref.name, field);
  return {
    ref,
    read(input) {
      // A Map, as an attribute may be called `constructor`.
      const values = new Map(Object.entries(input));
      return {
        assignments: fields.flatMap((field) => assignmentOf(field, values, publicName) ?? []),
        classes: listOf(input.objectClass).map(String),
      };
    },
  };
}

function assignmentOf(
  field: Field,
  input: ReadonlyMap<string, RawInput[string]>,
  publicName: (field: string) => string,
): Assignment | undefined {
  const { name, valuesName, attribute: type, single } = field;
  const [one, all] = [input.get(name), valuesName === undefined ? undefined : input.get(valuesName)];
  if (one === undefined && all === undefined) return undefined;
  if (one !== undefined && all !== undefined) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `Give ${publicName(name)} or ${publicName(String(valuesName))}, not both.`,
    );
  }
  const values = listOf(one ?? all);
  if (!type) {
    if (values.length === 0) return undefined;
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `This directory does not serve ${publicName(name)}. Leave it out.`,
    );
  }
  // Active Directory defines `postalAddress` as a plain string, but its field splits it into lines.
  const effectiveType = field.kind === 'postalAddress' ? { ...type, kind: field.kind } : type;
  return {
    type,
    values: values.map((value) =>
      field.isUtf8
        ? utf8Bytes(type, String(value))
        : encode(effectiveType, value instanceof Dn ? value.wire : value),
    ),
    singleField:
      single && one !== undefined && valuesName !== undefined
        ? { field: publicName(name), all: publicName(valuesName) }
        : undefined,
  };
}

function listOf(value: RawInput[string]): readonly InputScalar[] {
  return [value ?? []].flat();
}
