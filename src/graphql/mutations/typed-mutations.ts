/** `create…` and `update…` for each exposed class, and `updatePerson`. */

import { createEntry, updateEntry } from '../../graph/writes/typed.js';
import type { ClassType } from '../../model/classes.js';
import type { TypeRefs } from '../type-refs.js';
import { type TypedInput, typedInput } from '../inputs/typed-input.js';
import { DRY_RUN, IF_VERSION, writeAndRead } from './read-back.js';

export function addTypedMutations(refs: TypeRefs): void {
  const { model } = refs;
  const { Entry, Person } = model.fields.ofInterface;
  addUpdate(refs, 'Person', typedInput(refs, 'Person', [...Entry, ...Person]));
  for (const type of model.classes.types) {
    const input = typedInput(refs, type.name, model.fieldsOf(type));
    addCreate(refs, type, input);
    addUpdate(refs, type.name, input);
  }
}

function addCreate(refs: TypeRefs, type: ClassType, input: TypedInput): void {
  refs.builder.mutationField(`create${type.name}`, (t) =>
    t.field({
      type: refs.ref(type.name),
      description: `Adds an entry of the class \`${type.objectClass.name}\`, with the auxiliary classes that its attributes need.`,
      args: {
        parent: t.arg({ type: 'DN', required: true }),
        input: t.arg({ type: input.ref, required: true }),
        namedBy: t.arg.string({
          description:
            "The attribute in its RDN, or several as `cn+uid`. Defaults to the class's usual naming attribute.",
        }),
        dryRun: t.arg.boolean(DRY_RUN),
      },
      resolve: (_root, args, { dirgraph }) =>
        writeAndRead(
          dirgraph,
          { kind: 'add', parent: args.parent, dryRun: args.dryRun, typeName: type.name },
          (mutationContext) =>
            createEntry(mutationContext, {
              type,
              parent: args.parent,
              input: input.read(args.input),
              namedBy: args.namedBy ?? undefined,
            }),
        ),
    }),
  );
}

function addUpdate(refs: TypeRefs, typeName: string, input: TypedInput): void {
  refs.builder.mutationField(`update${typeName}`, (t) =>
    t.field({
      type: refs.ref(typeName),
      description: 'Sets the attributes that are given, and leaves the others unchanged.',
      args: {
        dn: t.arg({ type: 'DN', required: true }),
        input: t.arg({ type: input.ref, required: true }),
        ifVersion: t.arg.string({ description: IF_VERSION }),
        dryRun: t.arg.boolean(DRY_RUN),
      },
      resolve: (_root, { dn, ifVersion, ...args }, { dirgraph }) =>
        writeAndRead(
          dirgraph,
          { kind: 'modify', dn, dryRun: args.dryRun, typeName },
          async (mutationContext) => {
            await updateEntry(mutationContext, {
              typeName,
              dn,
              input: input.read(args.input),
              ifVersion: ifVersion ?? undefined,
            });
            return dn;
          },
        ),
    }),
  );
}
