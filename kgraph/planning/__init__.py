"""From formula trees and a summary of the data to a graph of steps, shared and costed."""
