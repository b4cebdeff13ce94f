/** The queries that search. */

import type { EnumRef, InputObjectRef } from '@pothos/core';
import type { Scope } from '../../ldap/dn.js';
import type { Types } from '../builder.js';
import { warnIfMissing } from '../../graph/search-bases.js';
import type { ControlInput } from '../inputs/control.js';
import type { TypeRefs } from '../type-refs.js';
import { type SearchArguments, searchOrigin } from '../inputs/list-arguments.js';
import type { Lists } from '../types/lists.js';

export function addSearchQueries(
  { builder, model }: TypeRefs,
  lists: Lists,
  allowedControls: readonly string[],
): { scope: EnumRef<Types, Scope>; control: InputObjectRef<Types, ControlInput> } {
  const scope = builder.enumType('Scope', {
    values: {
      BASE: { value: 'base', description: 'The base entry alone.' },
      ONE: { value: 'one', description: 'The direct children of the base.' },
      SUB: { value: 'sub', description: 'The base and everything beneath it.' },
      CHILDREN: { value: 'children', description: 'Everything beneath the base.' },
    } as const,
  });
  const deref = builder.enumType('Deref', {
    description: 'When aliases are dereferenced (RFC 4511, section 4.5.1.3).',
    values: {
      NEVER: { value: 'never' },
      SEARCHING: { value: 'searching', description: 'While searching beneath the base.' },
      FINDING: { value: 'finding', description: 'While locating the base.' },
      ALWAYS: { value: 'always' },
    } as const,
  });
  const control = builder.inputType('ControlInput', {
    description: 'An LDAP control, one of those that the setting `ldap.allowedControls` lists.',
    fields: (t) => ({
      oid: t.string({ required: true }),
      critical: t.boolean({ defaultValue: false }),
      value: t.field({ type: 'Base64' }),
    }),
  });
  const options = builder.inputType('SearchOptions', {
    fields: (t) => ({
      deref: t.field({ type: deref, defaultValue: 'never' }),
      timeLimit: t.int({ description: 'The time limit on the server, in seconds.' }),
      controls: t.field({ type: [control] }),
    }),
  });

  const searches = [
    { field: 'people', of: 'Person', what: 'people' },
    { field: 'groups', of: 'Group', what: 'groups' },
    { field: 'search', of: 'Entry', what: 'entries of any class' },
    ...model.classes.types.map(({ list, name, objectClass }) => ({
      field: list,
      of: name,
      what: `entries of the class \`${objectClass.name}\``,
    })),
  ];
  for (const { field, of, what } of searches) {
    builder.queryField(field, (t) =>
      t.field(
        lists.field<object, SearchArguments>({
          of,
          description: `Searches for ${what}. \`where\`, \`filter\` and \`text\` must all hold.`,
          args: {
            base: t.arg({ type: 'DN', description: 'The search base. Defaults to every base DN.' }),
            scope: t.arg({ type: scope, defaultValue: 'sub' }),
            options: t.arg({ type: options }),
          },
          from: (_graph, _root, args) => searchOrigin(model, args, allowedControls),
          ifEmpty: (graph, { base }) => (base ? warnIfMissing(graph, base) : undefined),
        }),
      ),
    );
  }
  return { scope, control };
}
