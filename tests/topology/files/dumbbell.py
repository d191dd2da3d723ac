from mininet.topo import Topo


class Dumbbell(Topo):
    def build(self, pairs=2, bw=10):
        left, right = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(left, right, bw=bw, delay="5ms", max_queue_size=20)
        for index in range(2 * pairs):
            self.addLink(self.addHost(f"h{index + 1}"), left if index < pairs else right, bw=100)


topos = {"dumbbell": Dumbbell}
