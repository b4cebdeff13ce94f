/**
 * The functions that declare settings. A setting's type, variable, flag, JSON Schema and docs all come from its
 * declaration.
 */
import { z } from 'zod';
import { filePath, type SettingType, text } from './setting-types.js';

interface SettingOptions {
  /** In commander's syntax: `--bind-dn <dn>`. */
  readonly flag?: string;
  /** Whether the setting is meaningless without `ldap.url` or `ldap.domain`. */
  readonly needsServer?: boolean;
}

export interface Declaration extends SettingOptions {
  readonly kind: SettingType<unknown>;
  readonly description: string;
  /** As it would be written in the file: `'30s'`, not `30000`. */
  readonly defaultValue?: unknown;
  /** For a `…File` setting, the key of its secret: `bindPassword` for `bindPasswordFile`. */
  readonly fileOf?: string;
}

export const declarations = new WeakMap<z.core.$ZodType, Declaration>();

function declare<Schema extends z.ZodType>(schema: Schema, declaration: Declaration): Schema {
  declarations.set(schema, declaration);
  return schema;
}

export function setting<Out, In>(
  kind: SettingType<Out, In>,
  defaultValue: NoInfer<In>,
  description: string,
  options: SettingOptions = {},
): z.ZodPrefault<z.ZodType<Out, In>> {
  return declare(z.prefault(kind.schema, defaultValue as never), {
    ...options,
    kind,
    description,
    defaultValue,
  });
}

export function optional<Out, In>(
  kind: SettingType<Out, In>,
  description: string,
  options: SettingOptions = {},
): z.ZodOptional<z.ZodType<Out, In>> {
  return declare(kind.schema.optional(), { ...options, kind, description });
}

/** A secret and its `…File` form, to spread into a section. The file is read into the plain key. */
export function secret<const Key extends string>(
  key: Key,
  description: string,
  {
    kind = text,
    fileFlag,
    ...options
  }: SettingOptions & { kind?: SettingType<string, string>; fileFlag?: string } = {},
): Record<Key | `${Key}File`, z.ZodOptional<z.ZodType<string, string>>> {
  const file = declare(filePath.schema.optional(), {
    ...options,
    flag: fileFlag,
    kind: filePath,
    description: `A file that holds \`${key}\`.`,
    fileOf: key,
  });
  // TypeScript widens computed keys to `string`.
  return { [key]: optional(kind, description, options), [`${key}File`]: file } as ReturnType<
    typeof secret<Key>
  >;
}

export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodPrefault<z.ZodObject<Shape>> {
  // Every setting has a default or is optional, which TypeScript cannot see of a generic shape.
  return z.object(shape).prefault({} as z.input<z.ZodObject<Shape>> & object);
}

type ToggleSection<Shape extends z.ZodRawShape> = z.ZodOptional<
  z.ZodType<z.output<z.ZodObject<Shape>>, z.input<z.ZodObject<Shape>> | boolean>
>;

/** A section that is absent until `true`, `{}` or any of its settings turns it on. */
export function toggleSection<Shape extends z.ZodRawShape>(
  description: string,
  shape: Shape,
  options: { onWhenBare?: boolean } = {},
): ToggleSection<Shape> {
  // `mergeLayers` handles `true` and `false`, before this schema sees the section.
  return z
    .object(shape)
    .optional()
    .meta({ description, ...options });
}
