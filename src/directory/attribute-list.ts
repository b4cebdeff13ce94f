import { digest } from '../common/digest.js';

/**
 * The attributes that a read asks for. They are always listed by name, never as `*`, so that no secret is requested.
 */
export interface AttributeList {
  /** Equal for equal sets of attributes, in any process. */
  readonly key: string;
  /**
   * Attribute types by their usual names. Each includes its values under every option. An empty list reads only DNs.
   */
  readonly attributes: readonly string[];
}

export function attributeListFor(names: Iterable<string>): AttributeList {
  const attributes = [...new Set(names)].sort();
  const key = digest(attributes.join(' ').toLowerCase(), 16);
  return { key, attributes };
}

export const DN_ONLY = attributeListFor([]);
