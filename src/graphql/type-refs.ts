import type {
  ImplementableInterfaceRef,
  ImplementableObjectRef,
  InterfaceRef,
  ObjectRef,
} from '@pothos/core';
import type { Entry } from '../ldap/entry.js';
import type { Model } from '../model/model.js';
import type { Builder, Types } from './builder.js';
import { PublicNames } from './shaping/public-names.js';

export type InterfaceName = 'Entry' | 'Person' | 'Group';
export const INTERFACE_NAMES: readonly InterfaceName[] = ['Entry', 'Person', 'Group'];

export type EntryRef = InterfaceRef<Types, Entry> | ObjectRef<Types, Entry>;

/** The builder, the model and the entry types' references. The types refer to one another, so these are made first. */
export class TypeRefs {
  readonly interfaces: Readonly<Record<InterfaceName, ImplementableInterfaceRef<Types, Entry>>>;
  readonly objects: ReadonlyMap<string, ImplementableObjectRef<Types, Entry>>;
  /** For resolvers: it is filled in after the declarations. */
  readonly names = new PublicNames();

  constructor(
    readonly builder: Builder,
    readonly model: Model,
  ) {
    this.interfaces = {
      Entry: builder.interfaceRef<Entry>('Entry'),
      Person: builder.interfaceRef<Entry>('Person'),
      Group: builder.interfaceRef<Entry>('Group'),
    };
    this.objects = new Map(model.classes.types.map(({ name }) => [name, builder.objectRef<Entry>(name)]));
  }

  /** An interface, or the type of an exposed class. */
  ref(typeName: string): EntryRef {
    return this.objects.get(typeName) ?? this.interfaces[this.interfaceOf(typeName)];
  }

  interfaceOf(typeName: string): InterfaceName {
    const interfaceName = INTERFACE_NAMES.find((name) => name === typeName);
    return (
      interfaceName ?? this.model.classes.types.find((type) => type.name === typeName)?.implements ?? 'Entry'
    );
  }
}
