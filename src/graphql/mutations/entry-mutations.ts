/** The mutations for LDAP's four update operations, on any entry and attribute. */

import type { WriteControl } from '../../directory/writer.js';
import { moveEntry } from '../../graph/writes/move.js';
import type { Attribute } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { Modification } from '../../ldap/modifications.js';
import { parseBase64 } from '../../ldap/syntaxes.js';
import type { ControlInput } from '../inputs/control.js';
import type { TypeRefs } from '../type-refs.js';
import { DRY_RUN, IF_VERSION, writeAndRead } from './read-back.js';
import { parseWriteControls, type WriteControlOptions } from './write-controls.js';

interface AttributeInput {
  readonly name: string;
  readonly values?: readonly string[] | null;
  readonly base64?: boolean | null;
}

const NAME = 'A name, alias or OID, with options if any, as in `cn;lang-de`.';
const VALUES = 'In the form that the server stores, as `attribute(name:)` returns them.';
const BASE64 = 'Whether the values are bytes, given in base64.';

export function addEntryMutations(
  { builder, interfaces }: TypeRefs,
  { control, allowed }: WriteControlOptions,
): void {
  const attributeInput = builder.inputType('AttributeInput', {
    fields: (t) => ({
      name: t.string({ required: true, description: NAME }),
      values: t.stringList({ required: true, description: VALUES }),
      base64: t.boolean({ defaultValue: false, description: BASE64 }),
    }),
  });
  const operation = builder.enumType('ChangeOperation', {
    values: {
      ADD: { value: 'add', description: 'Adds the values. Fails if one already exists.' },
      DELETE: {
        value: 'delete',
        description:
          'Deletes the values, or the whole attribute if `values` is omitted. Fails if they are absent.',
      },
      REPLACE: {
        value: 'replace',
        description: 'Sets the values, or clears the attribute if none are given.',
      },
      INCREMENT: { value: 'increment', description: 'Adds one whole number to an integer, atomically.' },
    } as const,
  });
  const changeInput = builder.inputType('ChangeInput', {
    fields: (t) => ({
      operation: t.field({ type: operation, required: true }),
      name: t.string({ required: true, description: NAME }),
      values: t.stringList({ description: VALUES }),
      base64: t.boolean({ defaultValue: false, description: BASE64 }),
    }),
  });

  const withControls = builder.args((t) => ({
    controls: t.field({ type: [control], description: 'Only those that `ldap.allowedWriteControls` lists.' }),
  }));
  // The argument is optional, so a resolver cannot tell that it is missing from the schema.
  const controlsArgument = allowed.length > 0 ? withControls : ({} as typeof withControls);
  const parse = (inputs: readonly ControlInput[] | null | undefined): WriteControl[] | undefined =>
    parseWriteControls(inputs, allowed);

  builder.mutationFields((t) => ({
    addEntry: t.field({
      type: interfaces.Entry,
      description: 'Adds an entry.',
      args: {
        dn: t.arg({ type: 'DN', required: true }),
        attributes: t.arg({ type: [attributeInput], required: true }),
        dryRun: t.arg.boolean(DRY_RUN),
        ...controlsArgument,
      },
      resolve: (_root, { dn, attributes, dryRun, controls }, { dirgraph }) =>
        writeAndRead(dirgraph, { kind: 'add', dn, dryRun, controls: parse(controls) }, async ({ writer }) => {
          await writer.write({ kind: 'add', dn, attributes: attributes.map(attributeOf) });
          return dn;
        }),
    }),
    modifyEntry: t.field({
      type: interfaces.Entry,
      description: 'Applies changes to an entry in order, atomically.',
      args: {
        dn: t.arg({ type: 'DN', required: true }),
        changes: t.arg({ type: [changeInput], required: true }),
        ifVersion: t.arg.string({ description: IF_VERSION }),
        dryRun: t.arg.boolean(DRY_RUN),
        ...controlsArgument,
      },
      resolve: (_root, { dn, changes, ifVersion, dryRun, controls }, { dirgraph }) =>
        writeAndRead(
          dirgraph,
          { kind: 'modify', dn, dryRun, controls: parse(controls) },
          async ({ writer }) => {
            await writer.write({
              kind: 'modify',
              dn,
              changes: changes.map(changeOf),
              ifVersion: ifVersion ?? undefined,
            });
            return dn;
          },
        ),
    }),
    moveEntry: t.field({
      type: interfaces.Entry,
      description: 'Gives an entry a new name, a new parent or both. Its subtree moves with it.',
      args: {
        dn: t.arg({ type: 'DN', required: true }),
        newRdn: t.arg.string({ description: 'Such as `cn=Ann Lee`, escaped as in a DN.' }),
        newParent: t.arg({ type: 'DN' }),
        keepOldRdn: t.arg.boolean({ defaultValue: false, description: 'Keep the old name as a value.' }),
        ifVersion: t.arg.string({ description: IF_VERSION }),
        dryRun: t.arg.boolean(DRY_RUN),
        ...controlsArgument,
      },
      resolve: (_root, args, { dirgraph }) =>
        writeAndRead(
          dirgraph,
          { kind: 'move', dn: args.dn, dryRun: args.dryRun, controls: parse(args.controls) },
          (mutationContext) =>
            moveEntry(mutationContext, {
              dn: args.dn,
              newRdn: args.newRdn ?? undefined,
              newParent: args.newParent ?? undefined,
              keepOldRdn: args.keepOldRdn ?? false,
              ifVersion: args.ifVersion ?? undefined,
            }),
        ),
    }),
    deleteEntry: t.field({
      type: 'DN',
      description: 'Deletes an entry, and returns its DN.',
      args: {
        dn: t.arg({ type: 'DN', required: true }),
        recursive: t.arg.boolean({
          defaultValue: false,
          description: 'Also delete every entry beneath it.',
        }),
        ifVersion: t.arg.string({ description: IF_VERSION }),
        dryRun: t.arg.boolean(DRY_RUN),
        ...controlsArgument,
      },
      async resolve(_root, { dn, recursive, ifVersion, dryRun, controls }, { dirgraph }) {
        const kind = recursive ? 'deleteTree' : 'delete';
        await dirgraph.write({ kind, dn, dryRun, controls: parse(controls) }, ({ writer }) =>
          writer.write({ kind, dn, ifVersion: ifVersion ?? undefined }),
        );
        return dn;
      },
    }),
  }));
}

function attributeOf({ name, values, base64 }: AttributeInput): Attribute {
  const bytesOf = (text: string): Buffer => {
    const bytes = parseBase64(text);
    if (bytes) return bytes;
    throw new DirgraphError('BAD_USER_INPUT', `A value of ${quote(name)} is not base64. Correct it.`);
  };
  return { name, values: (base64 ? values?.map(bytesOf) : values) ?? [] };
}

function changeOf(input: AttributeInput & Pick<Modification, 'operation'>): Modification {
  const { operation, name, values } = input;
  // LDAP reads an empty list as "all values", which a client that built the list would not expect.
  if (operation === 'delete' ? values?.length === 0 : operation === 'add' && !values?.length) {
    const hint = operation === 'add' ? 'Give some.' : 'To delete them all, leave values out.';
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `The change to ${quote(name)} lists no values to ${operation}. ${hint}`,
    );
  }
  return { operation, ...attributeOf(input) };
}
