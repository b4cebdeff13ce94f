// The reader's place on each page of the browser's history. It is not in `history.state`, because
// the page hears of Back and Forward only when it is too late to write to the entry that was left.
const PREFIX = 'people-finder.place.';

/** The place for the current entry of the history. */
export function currentPlace() {
  if (!history.state?.id) history.replaceState({ id: Math.random().toString(36).slice(2) }, '');
  const key = PREFIX + history.state.id;
  return {
    saved: JSON.parse(sessionStorage.getItem(key)) ?? {},
    save: (place) => sessionStorage.setItem(key, JSON.stringify(place)),
  };
}

export function forgetPlaces() {
  for (const key of Object.keys(sessionStorage)) if (key.startsWith(PREFIX)) sessionStorage.removeItem(key);
}
