/** Stands for your own service or database. It knows people only by their usernames. */

export interface Ticket {
  readonly id: string;
  readonly title: string;
  assignee: string | null;
}

const tickets: Ticket[] = [
  { id: '1', title: 'The badge reader in Lisbon is dead', assignee: 'ada.okafor' },
  { id: '2', title: 'Renew the wildcard certificate', assignee: 'ada.okafor' },
  { id: '3', title: 'Order laptops for the new starters', assignee: 'mateo.ibanez' },
  { id: '4', title: 'The printer on the second floor jams', assignee: null },
];

export async function allTickets(): Promise<Ticket[]> {
  return tickets;
}

/** One call, however many people. */
export async function ticketsOf(usernames: readonly string[]): Promise<Ticket[][]> {
  return usernames.map((username) => tickets.filter((ticket) => ticket.assignee === username));
}

export async function assign(id: string, username: string): Promise<Ticket | undefined> {
  const ticket = tickets.find((each) => each.id === id);
  if (ticket) ticket.assignee = username;
  return ticket;
}
