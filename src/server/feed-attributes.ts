import { feedAttributeList } from '../directory/feed-attributes.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { Model } from '../model/model.js';

/**
 * The attributes that the change feed asks for. The cache needs the main attribute list to work out which searches a
 * change affects. The attributes that mark an account as disabled or expired are needed to end its tokens.
 */
export function feedAttributesFor({ serverInfo, attributeLists, disabled, signIn }: Model): AttributeList {
  const markers = [...disabled.attributes, ...signIn.attributes].map(({ name }) => name);
  return feedAttributeList(serverInfo, [...attributeLists.main.attributes, ...markers]);
}
